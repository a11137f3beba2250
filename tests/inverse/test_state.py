"""A method's state in a run file. The keys and arrays here are as the releases write them."""

import numpy as np
import pytest

from recon_core.inverse.methods.state import (
    Chosen,
    Descending,
    Fitting,
    Starting,
    from_memory,
    position_in,
    to_memory,
)
from recon_core.model import Domain

FOCUS = np.concatenate([[600, 700, np.log(150)], np.zeros(18)])
CIRCLE = 600 + 700j + 150 * np.exp(2j * np.pi * np.arange(128) / 128)
# The order, the radius, whether detail is tried, the rounds and whether it converged.
TWO_FOCI = np.concatenate([[5, 0.5, 1, 2, 0], FOCUS, FOCUS])
CURVE_WITH_SPEED = np.concatenate([[0, 1, 0, 3, 1], [22.6], CIRCLE.view(float), [0.5]])
# After those five: the pace, the shape of the depth, the depth and the speed.
SURFACE_WITH_SPEED = np.concatenate([[-1, 1, 0, 2, 0], [0.9, 2, 3, 4], np.arange(24), [0.5]])
RESTARTED = {
    "fit": TWO_FOCI,
    "best": CURVE_WITH_SPEED,
    "best_misfit": 7.5,
    "start_0": TWO_FOCI,
    "start_1": CURVE_WITH_SPEED,
    "restarts": 1,
}
MOVED = {
    "unknowns": np.ones(4),
    "first_norm": 1.0,
    "first_misfit": 2.0,
    "previous_direction": np.zeros(4),
    "previous_misfit": 3.0,
    "step": 4.0,
    "moves_made": 5,
    "theta": 6.0,
}


@pytest.mark.parametrize(
    ("memory", "kind"),
    [
        ({"position": 1}, Starting),
        ({"fit": TWO_FOCI, "position": 0}, Fitting),
        (RESTARTED | {"position": 3}, Fitting),
        ({"result": TWO_FOCI, "restarts": 0, "position": 0}, Chosen),
        ({"result": CURVE_WITH_SPEED, "restarts": 2, "undecided": True, "position": 0}, Chosen),
        ({"unknowns": np.ones(4)}, Descending),
        (MOVED, Descending),
        ({"fit": SURFACE_WITH_SPEED}, Fitting),
    ],
)
def test_a_state_is_written_as_it_was_read(memory, kind):
    state = from_memory(memory, Domain.square())
    position = position_in(memory) if "position" in memory else None
    assert isinstance(state, kind)
    np.testing.assert_equal(to_memory(state, position), memory)


def test_the_packed_numbers_keep_their_meaning():
    state = from_memory(RESTARTED, Domain.square())
    fit, best = state.fit, state.best.fit
    assert (fit.order, fit.radius, fit.rounds) == (5, 0.5, 2)
    assert fit.tries_detail and not fit.has_ended
    assert fit.outline.radii == pytest.approx([150, 150])
    assert best.has_ended and state.best.misfit == 7.5
    assert (best.outline.width, best.outline.extras.tolist()) == (22.6, [0.5])
    np.testing.assert_array_equal(best.outline.points, [CIRCLE])
    assert (len(state.other_starts), state.restarts) == (2, 1)

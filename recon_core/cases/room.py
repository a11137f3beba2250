"""Widen a scaled volume's box on the sides where the tumour would come near its boundary.

The box is cut around the last scan. A forecast or a truth grows beyond that, and an earlier scan
may lie partly outside it. A side on which the gland ends within the box needs no more room.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from recon_core.cases import defaults
from recon_core.cases.case import Case
from recon_core.cases.inputs import Input, Inputs, Patch, earlier_inputs
from recon_core.inverse.concerns import Earlier
from recon_core.model import SIDE, Domain, Mri, Parameters, extents
from recon_core.model.domain import ball_radius
from recon_core.model.parameters import fastest_front

_CLEARANCE = 150.0
"""In µm of the model, from the tumour to the boundary. The tail of φ has died out by then."""
_UNEVENNESS = 1.5
"""The fastest part of a front is taken to advance this many times as far as its mean."""
_LEAST_ROOM = 30.0
"""In µm. Less is not worth placing the files again."""


def expected_advance(case: Case, inputs: Inputs) -> float:
    """How far the main tumour's front may go on, in µm of the model."""
    main = _main_to_widen(inputs)
    if main is None:
        return 0.0
    days = case.get("days", defaults.DAYS)
    if "truth" in inputs and case.get("doubling_days"):
        # The front keeps the speed that it has over the first doubling.
        gained = _radius(main.patch.domain, main.picture) * (2 ** (1 / 3) - 1)
        return _UNEVENNESS * gained * days / case.get("doubling_days")
    if "truth" in inputs:
        of_the_fit = defaults.chosen_parameters(case, Parameters())
        return fastest_front(defaults.chosen_parameters(case, of_the_fit, "truth_")) * days
    scans = [each.value for each in earlier_inputs(inputs)]
    if not scans:
        return 0.0
    first = max(scans, key=lambda scan: scan.days_before)
    return advance_by_trend(inputs, first.measurement, case.get("forecast", 0) / first.days_before)


def advance_by_trend(inputs: Inputs, first: np.ndarray, spans: float) -> float:
    """If the main tumour goes on for this many times the span since it looked like `first`."""
    main = _main_to_widen(inputs)
    if main is None:
        return 0.0
    gained = _radius(main.patch.domain, main.picture) - _radius(main.patch.domain, first)
    return _UNEVENNESS * max(gained, 0) * spans


def with_room(inputs: Inputs, advance: float) -> Inputs:
    """The same inputs if their box suffices, or else all of them placed on a wider one."""
    main = _main_to_widen(inputs)
    if main is None:
        return inputs
    missing = _missing_room(inputs, main, advance)
    if missing.max() < _LEAST_ROOM:
        return inputs
    new_main = _placed_again(inputs[main.role], replace(main.patch, room=main.patch.room + missing))
    assert new_main.patch is not None
    return {
        role: new_main if role == main.role else _placed_again(each, new_main.patch)
        for role, each in inputs.items()
    }


class _Main(NamedTuple):
    role: str
    picture: np.ndarray
    patch: Patch


def _main_to_widen(inputs: Inputs) -> _Main | None:
    """None unless the box was cut around a lesion, and everything in it can be placed again.

    A shape is drawn on the box as it is, and a saved run no longer has its files.
    """
    if not all(each.place_again for each in inputs.values()):
        return None
    for role, each in inputs.items():
        if each.patch and each.patch.domain.grid and each.patch.domain.scale != 1:
            return _Main(role, each.value, each.patch)
    return None


def _missing_room(inputs: Inputs, main: _Main, advance: float) -> np.ndarray:
    """In µm, before and after the box along each axis."""
    domain, missing = main.patch.domain, np.zeros((3, 2))
    if advance:
        missing = advance + _CLEARANCE - _clearances(domain, main.picture)
    for scan in earlier_inputs(inputs):
        missing = np.maximum(missing, _CLEARANCE - _clearances(domain, scan.value.measurement))
    organ = inputs["organ"].value if "organ" in inputs else None
    # A lesion that lies mostly beside its organ gets no wall.
    if organ is not None and organ[main.picture > 0.5].mean() > 0.5:
        missing[_clearances(domain, organ) > 0] = 0
    missing = missing.clip(0)
    # A larger box than the default cube would pass the limit on elements.
    allowed = (SIDE - np.array(domain.lengths)).clip(0)
    return missing * np.minimum(allowed / missing.sum(axis=1).clip(1e-9), 1)[:, None]


def _clearances(domain: Domain, picture: np.ndarray) -> np.ndarray:
    """The µm from what is marked to the box's two faces along each axis."""
    used = zip(extents(picture > 0.5), picture.shape, strict=True)
    return domain.pixel(picture) * np.array([[at[0], count - 1 - at[-1]] for at, count in used])


def _radius(domain: Domain, picture: np.ndarray) -> float:
    return ball_radius(float(np.mean(picture > 0.5)) * domain.size)


def _placed_again(old: Input, patch: Patch) -> Input:
    """It keeps all that was set for it since it was read, such as a day or a window."""
    assert old.place_again is not None
    new = old.place_again(patch)
    value = new.value
    if isinstance(old.value, Earlier):
        value = replace(old.value, measurement=value)
    elif isinstance(old.value, Mri):
        value = replace(old.value, picture=value.picture)
    return replace(old, value=value, patch=new.patch)

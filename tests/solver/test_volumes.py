"""Growth in three dimensions."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from unittest.mock import mock_open

import numpy as np
import pytest
from scipy import ndimage

from benchmarks.common import error, reference
from recon_core import Ellipse, Ellipsoid, InputError, Numerics, Parameters, Shape, simulate
from recon_core.model import Domain, profile, with_organ
from recon_core.model.organ import Organ
from recon_core.solver.cores import core_count, limit_threads, spare_cores
from recon_core.solver.layout import IndexRange, Layout
from recon_core.solver.modes import ADJOINT, FORWARD, LINEARISED
from recon_core.solver.numerics import discretise
from recon_core.solver.solver import Solver

BALL = Shape([Ellipsoid(390, 370, 380, 200, 230, 210)])
SMALL = Numerics(side=750)


@pytest.mark.slow
@pytest.mark.parametrize(("days", "volume"), [(15, 0.07141), (60, 0.33394)])
def test_the_egg_grows_as_the_spectral_reference_does(days, volume):
    growth = simulate(reference("phi_0", "egg_3d"), days, None, Numerics(side=1500), pixels=128)
    assert error(growth.phi_T, days) < 0.005
    assert Domain((1500,) * 3).measure(growth.phi_T) == pytest.approx(volume, rel=0.01)


def test_a_volume_keeps_its_proportions_and_its_axes():
    initial = Shape([Ellipsoid(500, 450, 330, 260, 220, 200)]).picture(60, 900)[:44, :54]
    growth = simulate(initial, 2, None, Numerics(side=900), pixels=60, frames=2)
    assert growth.phi_T.shape == growth.p_T.shape == growth.phi.shape[1:] == (44, 54, 60)
    np.testing.assert_allclose(growth.phi_0, initial, atol=0.01)
    assert growth.volume[0] == pytest.approx(4 / 3 * np.pi * 0.26 * 0.22 * 0.2, rel=0.01)
    assert simulate(BALL, 0.1, None, SMALL).phi_T.shape == (96,) * 3


def test_only_a_growth_in_3d_has_a_volume():
    solid = simulate(BALL, 0.1, numerics=SMALL, pixels=32, frames=2)
    np.testing.assert_array_equal(solid.volume, solid.area)
    flat = simulate(Shape([Ellipse(200, 200, 110, 110)]), 0.1, numerics=Numerics(side=400))
    with pytest.raises(AttributeError, match="Use `area`"):
        _ = flat.volume


def test_the_result_does_not_depend_on_helper_threads():
    def grown(_=None):
        return simulate(BALL, 3, None, SMALL, pixels=32).phi_T

    with limit_threads(1):
        alone = grown()
    with ThreadPoolExecutor(3) as pool:
        for other in (grown(), *pool.map(grown, range(3))):
            np.testing.assert_array_equal(other, alone)


def test_a_core_helps_only_while_nobody_else_needs_it():
    with spare_cores(99) as first, spare_cores(99) as second:
        assert (first, second) == (min(core_count(), 8) - 1, max(min(core_count() - 9, 7), 0))
    with limit_threads(1), spare_cores(99) as spare:
        assert spare == 0


def test_a_containers_quota_limits_the_cores(monkeypatch):
    monkeypatch.setattr("os.cpu_count", lambda: 64)
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr("os.path.exists", lambda path: path == "/sys/fs/cgroup/cpu.max")
    monkeypatch.setattr("builtins.open", mock_open(read_data="300000 100000"))
    found = core_count()
    monkeypatch.undo()
    assert found == 3


@pytest.mark.slow
def test_half_a_tumour_against_a_slanted_wall_grows_as_half_of_the_whole():
    offsets = [x - 500 for x in Domain((1000,) * 3).centres((80,) * 3)]
    height = sum(a * x for a, x in zip((0.48, 0.8, 0.36), offsets, strict=True))
    whole = profile(np.sqrt(sum(x**2 for x in offsets) - 0.3 * height**2) - 210, 22.6)
    half = height > 0
    numerics = Numerics(side=1000)
    expected = half * simulate(whole, 25, None, numerics, pixels=80).phi_T
    found = simulate(half * whole, 25, None, numerics, pixels=80, organ=half).phi_T
    assert np.linalg.norm(found - expected) < 0.03 * np.linalg.norm(expected)
    assert not found[height < -13].any()


def spongy(shape):
    return ndimage.gaussian_filter(np.random.default_rng(0).normal(size=shape), 2) > 0


def test_the_tuned_operators_equal_the_plain_ones_inside_a_wall():
    domain = Domain((200.0, 320.0, 450.0), organ=Organ(spongy((16, 26, 36))))
    p = Parameters()
    solver = Solver(p, discretise(Numerics(precision="double"), p, domain), True)
    tuned, plain = solver.stepper(), replace(solver, plain=True).stepper()
    layout = Layout(solver.spaces, (IndexRange(1, 11), IndexRange(3, 18), IndexRange(9, 30)))
    random = np.random.default_rng(0)
    about, vector = (
        layout.pack([s.ones * random.uniform(-1, 1, s.shape) for s in solver.spaces]) for _ in "ab"
    )
    for mode, at in ((FORWARD, None), (LINEARISED, about), (ADJOINT, about)):
        found, expected = (layout.unpack(s.force(layout, vector, mode, at)) for s in (tuned, plain))
        for space, one, other in zip(solver.spaces, found, expected, strict=True):
            np.testing.assert_allclose(space.confined(one), other, atol=1e-4 * abs(other).max())


def test_the_fields_stay_in_their_range_in_an_organ_full_of_holes():
    growth = simulate(BALL, 5, None, SMALL, pixels=48, organ=spongy((48,) * 3))
    assert 0.1 < growth.sigma_T.min() < growth.sigma_T.max() < 1.1
    assert -0.05 < growth.p_T.min() < growth.p_T.max() < 1.05


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"numerics": Numerics(side=4000)}, "limit is 8 million"),
        ({"numerics": Numerics(), "days": 400}, "at most 283 days"),
        ({"pixels": 512}, "pixels in 3D"),
        ({"initial": np.ones((64, 64, 3))}, "must be a 2D array, or a volume"),
        ({"initial": np.ones((8, 100, 100))}, "too thin"),
        ({"organ": Shape([Ellipse(300, 300, 200, 200)])}, "flat shape"),
        ({"organ": np.ones((40, 40))}, "must be a 3D array"),
    ],
)
def test_what_cannot_be_done_is_refused_before_any_step(changes, message):
    with pytest.raises(InputError, match=message):
        simulate(**{"initial": BALL, "days": 5, "numerics": SMALL} | changes, progress=pytest.fail)


def test_a_volume_that_lies_beside_its_organ_gets_no_wall():
    box = Domain((1500.0,) * 3)
    x, y, z = box.centres((50,) * 3)
    lesion = 1.0 * (np.sqrt((x - 1200) ** 2 + (y - 750) ** 2 + (z - 750) ** 2) < 200)

    def up_to(edge):
        return with_organ(box, np.broadcast_to(x < edge, lesion.shape), lesion)

    assert up_to(1290)[0].organ is not None and "widened" in up_to(1290)[1][0]
    for edge in (1110, 900):
        domain, (note,) = up_to(edge)
        assert domain.organ is None and "The wall was left out" in note
    with pytest.raises(InputError, match="misses the lesion"):
        up_to(600)

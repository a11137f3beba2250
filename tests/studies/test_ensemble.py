from dataclasses import replace

import numpy as np
import pytest

import recon_core
from recon_core.errors import Cancelled, InputError
from recon_core.inverse import metrics
from recon_core.inverse.experiment import Experiment
from recon_core.inverse.reconstruction import Reconstruction
from recon_core.model.domain import Domain
from recon_core.model.shapes import Ellipse, Shape
from recon_core.solver.numerics import Numerics
from recon_core.studies.ensembles.result import Ensemble, Member
from recon_core.studies.ensembles.running import fit_members

SIDE = 1125
TRUTH = Shape((Ellipse(520, 610, 150, 190, 30, ((3, 0.05, 1.0),)),))
NOISY = Experiment(days=10, truth=TRUTH, noise=0.1, numerics=Numerics(side=SIDE), pixels=96)
pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def noisy():
    return Reconstruction(NOISY)


@pytest.fixture(scope="module")
def start(noisy):
    *_, last = noisy.iterates()
    return last.phi_0


@pytest.fixture(scope="module")
def summaries(noisy, start):
    return list(fit_members(noisy, 8, start=start))


def width(result):
    return np.ptp(result.area_interval) / result.area_median


def test_it_fills_in_around_the_truth(summaries):
    assert [len(summary.members) for summary in summaries] == list(range(1, 9))
    assert summaries[0].area_interval is None
    result, truth = summaries[-1], TRUTH.picture(96, SIDE)
    assert len(result.kept) == 8
    assert result.area_interval[0] < Domain.square(SIDE).measure(truth) < result.area_interval[1]
    assert 0.01 < width(result) < 0.1
    assert result.centre == pytest.approx((0.52, 0.61), abs=0.003)
    assert metrics.dice(result.probability, truth) > 0.97
    assert (result.probability.min(), result.probability.max()) == (0, 1)
    assert not result.probability.flags.writeable


def test_workers_give_the_same_ensemble(noisy, start, summaries, workers):
    *_, there = fit_members(noisy, 8, start=start, executor=workers)
    assert there.members == summaries[-1].members
    assert np.array_equal(there.probability, summaries[-1].probability)


def test_members_see_the_measurement_alone(noisy, start, summaries):
    blind = Reconstruction(replace(NOISY, truth=None, measurement=TRUTH))
    blind._measured = noisy._measured._replace(truth=None)
    assert next(fit_members(blind, 8, start=start)).members == summaries[0].members


def test_an_uncertain_growth_rate_widens_the_interval(noisy, start, summaries):
    *_, result = fit_members(noisy, 4, start=start, ranges={"K_ρ": (0.012, 0.018)})
    assert width(result) > 2 * width(summaries[-1])
    by_rate = sorted(result.kept, key=lambda member: member.parameters["K_rho"])
    assert by_rate[0].area > by_rate[-1].area


def test_members_may_have_another_interface(noisy, start):
    (member,) = next(fit_members(noisy, 2, start=start, ranges={"M": (1.9, 2.0)})).members
    assert member.fits


def test_members_that_do_not_fit_are_left_out(noisy, start):
    *_, result = fit_members(noisy, 2, start=start, ranges={"lambda": (4000, 5000)})
    assert (result.kept, result.probability, result.area_interval) == ((), None, None)
    assert "0 of 2 members fit" in result.describe()


def test_the_band_holds_the_true_outline_and_is_narrow(summaries):
    (inner, outer), truth = summaries[-1].band, TRUTH.picture(96, SIDE) > 0.5
    assert truth[inner > 0.5].all() and (outer[truth] > 0.5).all()
    assert 1.02 < np.sum(outer > 0.5) / np.sum(inner > 0.5) < 1.4
    assert summaries[0].band is None


def test_a_tumour_that_no_outline_draws_gets_members_on_the_field():
    y, x = np.mgrid[-1:1:96j, -1:1:96j]
    diffuse = np.exp(-(x**2 + 1.5 * y**2) / 0.3)
    experiment = Experiment(days=0.5, truth=diffuse, numerics=Numerics(side=750), pixels=64)
    *_, result = fit_members(Reconstruction(experiment), 2)
    assert len({member.area for member in result.kept}) == 2
    assert max(member.excess for member in result.members) < 0.01


def test_the_members_of_a_ring_keep_its_hole():
    outer, hole = (Shape((Ellipse(375, 375, r, r),)).picture(64, 750) > 0.5 for r in (260, 130))
    ring = Experiment(days=2, measurement=outer & ~hole, numerics=Numerics(side=750), pixels=64)
    *_, result = fit_members(Reconstruction(ring), 2)
    assert len({member.area for member in result.kept}) == 2
    assert (result.probability[32, 32], result.probability[32, 15]) == (0, 1)


@pytest.mark.parametrize("count", [3, 10, 20, 60])
def test_the_interval_holds_one_more_member_nine_times_in_ten(count):
    held = []
    for *areas, another in np.random.default_rng(0).lognormal(0, 0.1, (1000, count + 1)):
        members = tuple(Member(0, {}, area, fits=True) for area in areas)
        low, high = Ensemble(count, members, Domain.square()).area_interval
        held.append(low < another < high)
    assert np.mean(held) == pytest.approx(0.9, abs=0.03)


def test_progress_can_cancel_a_member(noisy, start):
    def progress(activity, share):
        if not activity.startswith("Preparing"):
            raise Cancelled

    with pytest.raises(Cancelled):
        next(fit_members(noisy, 2, start=start, progress=progress))


@pytest.mark.parametrize(
    ("count", "ranges", "cause"),
    [
        (1, None, "number of members"),
        (5, {"K_rho": (0.02, 0.01)}, "Swap"),
        (5, {"K_rho": (0.01, 5)}, "K_rho must be between"),
        (5, {"speed": (1, 2)}, "no parameter"),
    ],
)
def test_a_bad_request_is_refused_at_once(count, ranges, cause):
    with pytest.raises(InputError, match=cause):
        recon_core.ensemble(NOISY, count, vary=ranges, progress=pytest.fail)

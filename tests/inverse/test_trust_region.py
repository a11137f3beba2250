from dataclasses import replace

import numpy as np
import pytest

from recon_core.inverse.trust_region import Step, TrustRegion, TrustRegionSettings, best_step

SETTINGS = TrustRegionSettings(max_radius=2, min_step=1e-9, poor_ratio=0.1, good_ratio=0.5)


class Rosenbrock:
    """Gauss–Newton on a curved valley, whose lowest point is (1, 1)."""

    def __init__(self):
        self.point = np.array([-1.2, 1.0])

    @staticmethod
    def residual(point):
        x, y = point
        return np.array([10 * (y - x**2), 1 - x])

    @property
    def cost(self):
        return float(np.sum(self.residual(self.point) ** 2))

    def propose(self, radius, min_gain):
        jacobian = np.array([[-20 * self.point[0], 10], [-1, 0]])
        return best_step(jacobian.T @ jacobian, jacobian.T @ self.residual(self.point), radius)

    def try_step(self, step):
        gain = self.cost - np.sum(self.residual(self.point + step.vector) ** 2)
        if gain > 0:
            self.point = self.point + step.vector
        return gain


class Scripted:
    """Its steps are half as long as the radius and promise 1. They gain what it is told."""

    cost = 10.0

    def __init__(self, gains):
        self.gains = iter(gains)

    def propose(self, radius, min_gain):
        return Step(np.array([radius / 2]), promised=1.0)

    def try_step(self, step):
        return next(self.gains)


def test_it_follows_a_curved_valley_to_its_end():
    model = Rosenbrock()
    region = TrustRegion(model, SETTINGS, radius=2)
    accepted = [attempt.accepted for attempt in region.attempts()]
    assert region.at_rest and not all(accepted)
    assert model.point == pytest.approx([1, 1])


def test_the_best_step_is_newtons_or_ends_on_the_boundary():
    hessian, gradient = np.diag([1.0, 4.0]), np.array([-3.0, -16.0])
    free, held = (best_step(hessian, gradient, radius) for radius in (6, 1))
    assert (free.vector, free.promised) == (pytest.approx([3, 4]), pytest.approx(73))
    angles = np.linspace(0, 2 * np.pi, 10_000)
    circle = np.array([np.cos(angles), np.sin(angles)])
    gains = -2 * gradient @ circle - np.sum(circle * (hessian @ circle), axis=0)
    assert (held.length, held.promised) == pytest.approx((1, gains.max()))


@pytest.mark.parametrize(("spared", "radii"), [(False, [6, 1, 1 / 6]), (True, [6, 2, 1 / 3])])
def test_failures_shrink_the_radius_and_end_the_loop(spared, radii):
    settings = replace(SETTINGS, max_failures=2, spare_first_failure=spared)
    region = TrustRegion(Scripted([0.3, 0.05, -1]), settings, radius=6, unit=3)
    seen = [(attempt.accepted, region.radius) for attempt in region.attempts()]
    assert seen == list(zip([True, True, False], map(pytest.approx, radii), strict=True))
    assert region.gave_up and not region.at_rest


@pytest.mark.parametrize(
    ("limit", "attempts", "at_rest"),
    [({"max_attempts": 2}, 2, False), ({"min_gain": 0.2}, 0, True), ({"min_step": 0.6}, 0, True)],
)
def test_it_tries_no_step_beyond_its_limits(limit, attempts, at_rest):
    region = TrustRegion(Scripted([1, 1, 1]), replace(SETTINGS, **limit), radius=1)
    assert (len(list(region.attempts())), region.at_rest) == (attempts, at_rest)

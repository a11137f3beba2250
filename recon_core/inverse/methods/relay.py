"""Long growth in two legs: the first weeks exactly, and the rest through its derivative.

In its first weeks a tumour is small and cheap to grow, and loses the detail of its outline. So few
directions are left for the costly second leg. Those weeks also bend the valley in which a fit
trades size against shape, and a step can follow the bend without a solve of the whole time.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from recon_core.inverse.methods.trust_region import LocalModel, Outline, broyden
from recon_core.inverse.observations import PHI
from recon_core.inverse.problem import Problem
from recon_core.model import interface_width
from recon_core.progress import Progress
from recon_core.solver.cores import side_by_side
from recon_core.solver.solver import Solver
from recon_core.solver.trajectory import ByDay, Trajectory

JACOBIAN_SLACK = 30.0
_DAYS = (20, 60)
"""The limits of the first leg."""
_BLUR = (1.5, 3.0)
"""In interface widths. With less the first leg's end is not linear in its outline's move."""
_FAINT = 0.01
"""Directions that the first leg leaves weaker than this, beside the strongest, are dropped."""
_CORRECTIONS = 4
_STALE = 0.2
"""After a step of this many interface widths, the first leg is linearised again."""


def is_long(problem: Problem) -> bool:
    """Whether two legs pay."""
    flat = problem.domain.dimensions == 2
    return flat and problem.days[0] >= 3 * _DAYS[1] and not problem.extras.size


def rounding_days(outline: Outline, solver: Solver) -> float:
    """R² / λ, in which curvature rounds an origin of radius R. A longer first leg would leave too
    little of the harmonics that the second amplifies."""
    return float(np.clip(round(outline.radii.min() ** 2 / solver.parameters.lambda_), *_DAYS))


class FirstLeg(NamedTuple):
    """From an outline, drawn with this width of interface, to a blurred φ as a vector."""

    solver: Solver
    width: float
    days: float
    blur: float
    progress: Progress

    def end(self, outline: Outline) -> np.ndarray:
        return self._seen(self._grown(outline).fields)

    def changes(self, outline: Outline, active: np.ndarray) -> list[np.ndarray]:
        mesh = self.solver.mesh
        return list(map(outline.changes(mesh.domain, mesh.elements, self.width), *active.nonzero()))

    def rows(self, outline: Outline, changes: list[np.ndarray]) -> np.ndarray:
        solver, trajectory = self.solver, self._grown(outline)

        def row(change: np.ndarray) -> np.ndarray:
            start = solver.initial_change(solver.spaces[PHI].project(change))
            ends = solver.linearised(trajectory, start, self.progress, True, JACOBIAN_SLACK)
            return self._seen(ends)

        return np.array(side_by_side(row, changes))

    def _grown(self, outline: Outline) -> Trajectory:
        space = self.solver.spaces[PHI]
        phi = space.project(outline.picture(space.domain, space.elements, self.width))
        initial = self.solver.initial_fields(phi.clip(0, space.ones))
        return self.solver.forward(initial, [self.days], self.progress)

    def _seen(self, fields: ByDay) -> np.ndarray:
        limits = np.multiply(_BLUR, interface_width(self.solver.parameters))
        elements = np.clip(self.blur, *limits) / self.solver.spaces[PHI].spacing
        return ndimage.gaussian_filter(fields[self.days][PHI].astype(float), elements)[
            ::2, ::2
        ].ravel()


@dataclass(frozen=True, eq=False)
class Relay:
    """A Jacobian in two factors, which meet in the few directions that outlast the first leg."""

    first: FirstLeg
    gauge: np.ndarray
    """From the end of the first leg to those directions."""
    early: np.ndarray
    """As [active coefficient, direction]."""
    late: np.ndarray
    """As [direction, residual]."""
    active: np.ndarray

    @classmethod
    def at(
        cls,
        first: FirstLeg,
        outline: Outline,
        active: np.ndarray,
        response: Callable[[np.ndarray], np.ndarray],
    ) -> "Relay":
        """`response` gives the residual's change for one of the origin's picture."""
        rows = first.rows(outline, changes := first.changes(outline, active))
        values, vectors = np.linalg.eigh(rows @ rows.T)
        kept = values > _FAINT**2 * values[-1]
        early = vectors[:, kept]
        late = side_by_side(response, np.einsum("cd,cij->dij", early, changes))
        return cls(first, early.T @ rows / values[kept, None], early, np.array(late), active)

    def of(self, outline: Outline, active: np.ndarray) -> "Relay":
        """The same second leg, for other coefficients of about the same tumour."""
        early = self.first.rows(outline, self.first.changes(outline, active)) @ self.gauge.T
        return replace(self, early=early, active=active)

    def place(self, outline: Outline) -> np.ndarray:
        """Where its first leg ends, along the directions."""
        return self.gauge @ self.first.end(outline)

    def response(self, outline: Outline, change: np.ndarray) -> np.ndarray:
        """The residual's change for one of this outline's picture."""
        return self.gauge @ self.first.rows(outline, [change])[0] @ self.late

    @property
    def jacobian(self) -> np.ndarray:
        return self.early @ self.late


class _Bent(NamedTuple):
    promised: float
    step: np.ndarray
    change: np.ndarray
    early: np.ndarray


class RelayedModel(LocalModel):
    """It tries its steps on the first leg, and corrects them, before it offers one."""

    def __init__(self, model: LocalModel, relay: Relay) -> None:
        vars(self).update(vars(model))
        early = relay.early[self.outline.orders[relay.active] <= self.order]
        self.relay = replace(relay, early=early, active=self._active)
        self._now = relay.place(self.outline)
        self._offered: _Bent | None = None

    def step(self, radius: float) -> tuple[np.ndarray, float]:
        step, promised = super().step(radius)
        if not self.is_worth(promised):
            return step, promised
        early, late, tried = self.relay.early, self.relay.late, list[_Bent]()
        for _ in range(_CORRECTIONS):
            change = self.relay.place(outline := self.moved(step)) - self._now
            if tried:
                early = broyden(early, step - tried[-1].step, change - tried[-1].change)
            promised = self.cost - self._cost(outline, self.residual + change @ late)
            tried.append(_Bent(promised, step, change, early))
            # The linear model that passes through this trial.
            residual = self.residual + (change - step @ early) @ late
            through = self.with_slope(early @ late, residual)
            step, fall = through.step(radius)
            if self.cost - through.cost + fall < 1.1 * promised:
                break
        self._offered = best = max(tried, key=lambda each: each.promised)
        if self.is_worth(best.promised):
            return best.step, best.promised
        return self.step(float(np.linalg.norm(best.step)) / 2)

    def learn(self, step: np.ndarray, residual: np.ndarray) -> float:
        assert self._offered is not None and step is self._offered.step
        relay, (_, _, change, early) = self.relay, self._offered
        late = broyden(relay.late, change, residual - self.residual)
        self.relay = replace(relay, early=early, late=late)
        if (gained := super().learn(step, residual)) > 0:
            self._now = self._now + change
            if np.linalg.norm(step) > _STALE * relay.first.width:
                self.relay = self.relay.of(self.outline, self._active)
        self.jacobian = self.relay.jacobian
        return gained

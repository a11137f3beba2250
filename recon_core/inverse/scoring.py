"""What the user sees beside an iterate: the scene and the metrics. Only these use the truth."""

import math
from functools import lru_cache

import numpy as np

from recon_core.errors import Doubt
from recon_core.inverse import metrics
from recon_core.inverse.evaluation import Evaluation
from recon_core.inverse.iterate import Scene
from recon_core.inverse.measurements import Truth
from recon_core.inverse.problem import Problem
from recon_core.model import Domain, frozen, organ_picture, outline_level


# The reconstructions of one truth, such as those of a class, share its pictures.
@lru_cache(maxsize=2)
def _to_show(truth: Truth, pixels: int) -> tuple[np.ndarray, ...]:
    pictures = (truth.space.picture(phi, pixels) for phi in (truth.phi_0, truth.phi_T))
    return tuple(frozen(each.clip(0, 1)) for each in pictures)


@lru_cache(maxsize=2)
def _to_score(truth: Truth, shape: tuple[int, ...]) -> dict[str, np.ndarray]:
    return {
        "0": truth.space.picture(truth.phi_0, shape).clip(0, 1),
        "T": truth.space.picture(truth.phi_T, shape),
    }


def scene_of(
    problem: Problem, truth: Truth | None, domain: Domain, notes: tuple[str, ...], pixels: int
) -> Scene:
    truth_0 = truth_T = None
    if truth:
        truth_0, truth_T = _to_show(truth, pixels)
    scan = problem.latest
    return Scene(
        measurement=frozen(problem.space.picture(scan.values, pixels)),
        truth_0=truth_0,
        truth_T=truth_T,
        noise_level=math.sqrt(scan.noise / problem.space.inner(scan.values, scan.values)),
        noise_misfit=problem.noise_misfit,
        notes=notes,
        organ=organ_picture(domain, pixels),
        time_scale=domain.time_scale,
        doubling_days=domain.doubling_days,
        fitted_speed=domain.fitted_speed,
        warnings=tuple(note for note in notes if isinstance(note, Doubt)),
    )


class Scorer:
    """It compares with the truth, or without one with the measurement at time T.

    It takes one pixel per element, whatever the size of the pictures asked for.
    """

    def __init__(self, problem: Problem, truth: Truth | None) -> None:
        self._problem = problem
        self._has_truth = truth is not None
        shape = problem.solver.mesh.elements
        if truth:
            self._references = _to_score(truth, shape)
        else:
            self._references = {"T": problem.space.picture(problem.latest.values, shape)}

    def metrics(self, at: Evaluation) -> dict[str, float]:
        found = {}
        for when, controls in (("0", at.phi_0), ("T", at.phi_T)):
            picture = self._problem.space.picture(controls)
            found[f"area_{when}"] = self._problem.domain.measure(picture)
            if when in self._references:
                if when == "T" and not self._has_truth and self._problem.latest.threshold:
                    picture = self._problem.space.picture(at.shown_T)
                # A faint density is outlined at half its peak.
                factor = 0.5 / outline_level(self._references[when])
                scores = metrics.compare(factor * self._references[when], factor * picture)
                found |= {f"{name}_{when}": value for name, value in scores.items()}
        return found

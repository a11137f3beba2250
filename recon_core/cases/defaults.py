"""What is chosen for a case that does not say. The case that repeats a run leaves these out."""

import numpy as np

from recon_core.cases.case import Case
from recon_core.model import Domain, Parameters, Shape, Tumour

DAYS = 15.0


def default_preset(domain: Domain, doubling_days: float | None, organ: Tumour | None) -> str:
    """With the paper's σ_l a real-sized lesion starves against a wall, and cannot double."""
    has_wall = organ is not None and (isinstance(organ, Shape) or not np.all(organ > 0.5))
    if has_wall and domain.scale != 1 and doubling_days is not None:
        return "gland"
    return "aggressive"


def chosen_parameters(case: Case, start: Parameters, prefix: str = "") -> Parameters:
    """The case's preset, or else `start`, with what the case sets."""
    if f"{prefix}preset" in case:
        start = Parameters.preset(case.get(f"{prefix}preset"))
    return start.updated(case.get(f"{prefix}set", {}))


def default_outline_error(domain: Domain, in_patients_time: bool) -> float:
    """For a scaled lesion in the patient's time: one pixel of its scan, in µm on the patch."""
    if domain.grid is None or domain.scale == 1 or not in_patients_time:
        return 0.0
    pixels = np.abs([domain.grid.down, domain.grid.across]).max(axis=1)
    return float(f"{np.min(domain.lengths[-2:] / pixels):.4g}")

"""What is chosen for a case that does not say. The case that repeats a run leaves these out."""

import numpy as np

from recon_core.cases.case import Case
from recon_core.model import Domain, GrowthModel, Shape, Tumour
from recon_core.model.catalogue import DEFAULT_MODEL, MODELS


def default_preset(domain: Domain, doubling_days: float | None, organ: Tumour | None) -> str:
    """With the paper's σ_l a real-sized lesion starves against a wall, and cannot double."""
    has_wall = organ is not None and (isinstance(organ, Shape) or not np.all(organ > 0.5))
    if has_wall and domain.scale != 1 and doubling_days is not None:
        return "gland"
    return "aggressive"


def chosen_model(case: Case) -> type[GrowthModel]:
    """The one that its files are read for. A repeated run has its own."""
    return MODELS[case.get("model", DEFAULT_MODEL)]


def chosen_parameters(case: Case, start: GrowthModel, prefix: str = "") -> GrowthModel:
    """The case's model and preset, or else `start`, with what the case sets."""
    if case.get(f"{prefix}model", start.model_name) != start.model_name:
        start = MODELS[case.get(f"{prefix}model")]()
    if f"{prefix}preset" in case:
        start = start.preset(case.get(f"{prefix}preset"))
    return start.updated(case.get(f"{prefix}set", {}))


def default_outline_error(
    domain: Domain, model: GrowthModel | type[GrowthModel], in_patients_time: bool
) -> float:
    """For a real lesion in the patient's time: one pixel of its scan, in µm on the patch."""
    is_real = domain.scale != 1 or not model.has_sharp_front
    if domain.grid is None or not is_real or not in_patients_time:
        return 0.0
    pixels = np.abs([domain.grid.down, domain.grid.across]).max(axis=1)
    return float(f"{np.min(domain.lengths[-2:] / pixels):.4g}")

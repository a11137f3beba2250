"""What the command and the page choose for a patient's lesion, once time is the patient's."""

import numpy as np

from recon_core.model import Domain, Parameters, Shape, Tumour


def usual_preset(domain: Domain, doubling_days: float | None, organ: Tumour | None) -> str:
    """With the paper's σ_l a lesion of that size starves against a wall, and cannot double."""
    walled = organ is not None and (isinstance(organ, Shape) or not np.all(organ > 0.5))
    return "gland" if walled and domain.scale != 1 and doubling_days is not None else "aggressive"


def preset_note(parameters: Parameters) -> str:
    """Empty, unless they have the threshold of the preset "gland"."""
    return (
        f"The nutrient threshold σ_l is {parameters.sigma_l:g}, not the paper's "
        f"{Parameters().sigma_l:g}, with which a large lesion starves against the wall."
    ) * (parameters.sigma_l == Parameters.preset("gland").sigma_l)


def usual_outline_error(domain: Domain, patients_time: bool) -> float:
    """One pixel of the scan, in µm on the patch."""
    if domain.grid is None or domain.scale == 1 or not patients_time:
        return 0.0
    pixels = np.abs([domain.grid.down, domain.grid.across]).max(axis=1)
    return float(f"{np.min(domain.lengths[-2:] / pixels):.4g}")

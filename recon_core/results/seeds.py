"""The Gaussian seeds of a result, in the patient's millimetres."""

from typing import Any

from recon_core.results.run import Run


def seed_entries(run: Run) -> dict[str, Any]:
    """Empty unless the result is a fit of seeds. The scan's centre of mass is their baseline."""
    if run.last is None or not run.last.seeds:
        return {}
    domain = run.domain
    seeds = [
        {
            "centre_mm": domain.in_patient(seed.centre),
            "peak": seed.peak,
            "radius_mm": seed.radius * domain.scale / 1000,
        }
        for seed in run.last.seeds
    ]
    centre = domain.centroid(run.last.scene.measurement.clip(0))
    return {"seeds": seeds, "centre_of_mass_mm": domain.in_patient(centre)}

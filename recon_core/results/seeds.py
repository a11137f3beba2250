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


def seed_sentences(run: Run) -> list[str]:
    entries = seed_entries(run)
    if not entries:
        return []

    def place(point: list[float]) -> str:
        return f"({', '.join(f'{x:z.1f}' for x in point)}) mm"

    seeds = "; ".join(
        f"{place(seed['centre_mm'])}, with a peak of {seed['peak']:.2g}"
        for seed in entries["seeds"]
    )
    subject = "The seed lies" if len(entries["seeds"]) == 1 else "The seeds lie"
    frame = "in the file's RAS coordinates" if run.domain.grid else "on the patch"
    return [
        f"{subject} at {seeds}. The scan's centre of mass is at "
        f"{place(entries['centre_of_mass_mm'])}, all {frame}."
    ]

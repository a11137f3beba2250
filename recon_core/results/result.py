"""A run's result as plain data, in the patient's units. The command prints it as JSON."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from recon_core.inverse.iterate import Estimate, Resolution, SeriesFit
from recon_core.inverse.paper_cases import published_case
from recon_core.model import Domain
from recon_core.results import summary
from recon_core.results.run import Run
from recon_core.results.seeds import seed_entries
from recon_core.results.treatment import treatment_entries


def summarise(run: Run) -> dict[str, Any]:
    """The result as `hindcast reconstruct --json` gives it, in the patient's mm and days.

    In 3D every size is named a volume, and is in mm³.
    """
    experiment, domain, last = run.experiment, run.domain, run.last
    stop = last.stop if last and run.finished else None
    to_mm = (domain.scale / 1000) ** domain.dimensions
    return {
        "model": experiment.parameters.model_name,
        "method": experiment.method,
        "days": experiment.days,
        "coupling": experiment.coupling,
        "as_published": published_case(experiment) is not None,
        "iterations": last.index if last else 0,
        "stop_reason": stop.reason if stop else "interrupted",
        "message": summary.outcome(run),
        "explained": stop.explained if stop else None,
        f"misfit_mm{domain.dimensions}": last.misfit * to_mm if last else None,
        "metrics": run.metrics,
        "scale": run.scale,
        **speed_entries(domain),
        **(_series(last.series, domain) if last and last.series else {}),
        **seed_entries(run),
        **treatment_entries(run),
        "earlier_years": _estimates(last.earlier_years if last else (), domain),
        "at_other_speeds": _estimates(last.at_other_speeds if last else (), domain),
        "resolution": _resolution(last.resolution, domain) if last and last.resolution else None,
        "no_resolution": last.no_resolution if last else "",
        "choices": summary.choices(run),
        "notes": summary.notes(run),
    }


def speed_entries(domain: Domain) -> dict[str, Any]:
    return {"time_scale": domain.time_scale, "doubling_days": domain.doubling_days}


def _resolution(resolution: Resolution, domain: Domain) -> dict[str, float]:
    millimetres = resolution.distances * domain.scale / 1000
    return {"median": float(np.median(millimetres)), "largest": float(millimetres.max())}


def _estimates(estimates: Iterable[Estimate], domain: Domain) -> list[dict[str, Any]]:
    return [
        {
            "days_before": each.days_before,
            "doubling_days": each.doubling_days,
            domain.size_name: None if each.phi is None else domain.size_factor * each.area,
            "doubt": each.doubt,
        }
        for each in estimates
    ]


def _series(series: SeriesFit, domain: Domain) -> dict[str, Any]:
    size, factor = domain.size_name, domain.size_factor
    scans = [
        {
            "days_before": scan.days_before,
            size: factor * scan.area,
            f"fitted_{size}": factor * scan.fitted_area,
            "dice": scan.dice,
        }
        for scan in series.scans
    ]
    course = {
        "days": series.days,
        size: factor * series.area,
        "low": factor * series.low,
        "high": factor * series.high,
    }
    forecast = None
    if series.forecast is not None:
        forecast = {name: float(values[-1]) for name, values in course.items()}
    return {
        "doubling_interval": series.doubling_interval,
        "model_weight": series.model_weight,
        "speed_change": series.speed_change,
        "scans": scans,
        "parameters": {name.rstrip("_"): value for name, value in series.values.items()},
        "psa_scale": series.psa_scale,
        "course": {name: values.tolist() for name, values in course.items()},
        "forecast": forecast,
    }

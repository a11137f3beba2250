"""What a sweep's table and plots say of its runs."""

from dataclasses import dataclass
from pathlib import Path

from recon_core.results.result import summarise
from recon_core.results.run import Run
from recon_core.studies.sweeps.folder import Folder, Layout, Row
from recon_core.studies.sweeps.plots import summary_plots

PLOTS = "summary.png"
_COLUMNS = (
    *("status", "stop_reason", "explained", "iterations", "seconds", "misfit_patch_um2"),
    *("area_0_mm2", "area_T_mm2"),
    *(f"{name}_{time}" for time in "0T" for name in ("dice", "ccc", "volume_error", "l2_error")),
    *("scale_k", "misfit_mm2", "time_scale", "volume_doubling_days"),
)


@dataclass(frozen=True)
class Sweep:
    """A finished sweep. `pandas.DataFrame(sweep.rows)` is its table."""

    folder: Path
    rows: tuple[Row, ...]
    """One for each case, by column of results.csv."""

    def _repr_png_(self) -> bytes:
        return (self.folder / PLOTS).read_bytes()


def _plots(folder: Folder) -> bytes:
    return summary_plots(folder.rows(), list(folder.cases[0].settings))


SWEEP = Layout("sweep", "plan", _COLUMNS, PLOTS, _plots)


def outcome_of(run: Run) -> Row:
    assert run.last is not None
    result, size, power = summarise(run), run.domain.size_name, run.domain.dimensions
    metrics = run.metrics
    outcome = {
        **{name: result[name] for name in ("stop_reason", "explained", "iterations")},
        "seconds": round(run.last.seconds, 3),
        f"misfit_patch_um{power}": run.last.misfit,
        f"{size}_0_mm{power}": metrics.pop(f"{size}_0"),
        f"{size}_T_mm{power}": metrics.pop(f"{size}_T"),
        **metrics,
        "scale_k": run.scale,
        f"misfit_mm{power}": result[f"misfit_mm{power}"],
        "time_scale": result["time_scale"],
        "volume_doubling_days": result["doubling_days"],
        "message": " ".join([result["message"], *result["notes"]]),
    }
    for end, estimate in zip(("fastest", "slowest"), result["at_other_speeds"], strict=False):
        outcome[f"{size}_0_{end}_mm{power}"] = estimate[size]
    if result.get("doubling_interval"):
        outcome["doubling_days_low"], outcome["doubling_days_high"] = result["doubling_interval"]
    if result.get("forecast"):
        for name in (size, "low", "high"):
            outcome[f"forecast_{name}_mm{power}"] = result["forecast"][name]
    for name, value in result.get("parameters", {}).items():
        outcome[f"calibrated_{name}"] = value
    return outcome

"""What a run can be saved as. A new kind is a function from a run to bytes, and a line here."""

from collections.abc import Callable
from importlib import import_module
from typing import NamedTuple

from recon_core.errors import InputError
from recon_core.exports.command import RUN_FILE, case_file, repeat_command, script
from recon_core.results.past import probability_maps
from recon_core.results.run import Run
from recon_core.results.runfile import run_to_bytes

__all__ = ["EXPORTS", "Export", "exports_of", "repeat_command"]


class Export(NamedTuple):
    title: str
    file_name: str
    render: Callable[[Run], bytes]
    needs_volume: bool = False
    needs_identity: bool = False
    needs_probability: str = ""
    """The name of the map of probability that it is made from."""


def _from(module: str, name: str, *options: object) -> Callable[[Run], bytes]:
    """A function of a module in this package, imported on first use."""

    def render(run: Run) -> bytes:
        if run.last is None:
            raise InputError("This run has no iteration yet. Start or resume it first.")
        return getattr(import_module(f".{module}", __name__), name)(run.copy(), *options)

    return render


EXPORTS = {
    "report": Export("Report (HTML)", "hindcast-report.html", _from("report", "report")),
    "run": Export("Run file, to reopen or resume", RUN_FILE, run_to_bytes),
    "nifti": Export("φ₀ as NIfTI", "hindcast-phi0.nii.gz", _from("overlay", "overlay", "nii.gz")),
    "nrrd": Export("φ₀ as NRRD", "hindcast-phi0.nrrd", _from("overlay", "overlay", "nrrd")),
    "mask": Export(
        "φ₀ > ½ as NIfTI", "hindcast-mask.nii.gz", _from("overlay", "overlay", "nii.gz", True)
    ),
    "outlines": Export(
        "Earlier years as segments", "hindcast-years.seg.nrrd", _from("overlay", "outlines")
    ),
    "probability": Export(
        "The origin's probability as NIfTI",
        "hindcast-origin-probability.nii.gz",
        _from("overlay", "probability", "origin"),
        needs_probability="origin",
    ),
    "forecast": Export(
        "The forecast's probability as NIfTI",
        "hindcast-forecast-probability.nii.gz",
        _from("overlay", "probability", "forecast"),
        needs_probability="forecast",
    ),
    "seg": Export(
        "DICOM SEG, with the patient's ID",
        "hindcast-origin.dcm",
        _from("dicom_seg", "seg"),
        needs_identity=True,
    ),
    "vtk": Export("Fields for ParaView", "hindcast-fields.vti", _from("vtk", "vtk")),
    "surface": Export("φ₀ = ½ as a mesh (STL)", "hindcast-origin.stl", _from("stl", "stl"), True),
    "csv": Export("Metrics (CSV)", "hindcast-metrics.csv", _from("metrics", "metrics_csv")),
    "png": Export("Figures (PNG)", "hindcast-figures.png", _from("figures", "sheet", "png")),
    "svg": Export("Figures (SVG)", "hindcast-figures.svg", _from("figures", "sheet", "svg")),
    "animation": Export("Animation (GIF)", "hindcast-run.gif", _from("animation", "gif")),
    "case": Export("Case file (TOML)", "hindcast-case.toml", case_file),
    "command": Export("Repeat command", "hindcast-run.sh", script),
}


def exports_of(run: Run) -> dict[str, Export]:
    """Those that this run can be saved as."""
    volume = run.domain.dimensions == 3
    return {
        kind: each
        for kind, each in EXPORTS.items()
        if (volume or not each.needs_volume)
        and (run.identity or not each.needs_identity)
        and each.needs_probability in ("", *probability_maps(run))
    }

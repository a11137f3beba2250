"""What a run can be saved as. A new kind is a function from a run to bytes, and a line here."""

from collections.abc import Callable
from importlib import import_module
from typing import NamedTuple

from recon_core.errors import InputError
from recon_core.results.exports.command import RUN_FILE, repeat_command
from recon_core.results.run import Run

__all__ = ["EXPORTS", "Export", "repeat_command"]


class Export(NamedTuple):
    title: str
    file_name: str
    render: Callable[[Run], bytes]


def _from(place: str, needs_result: bool = True) -> Callable[[Run], bytes]:
    """The function at module:name below `recon_core.results`, imported on first use."""

    def render(run: Run) -> bytes:
        if needs_result and run.last is None:
            raise InputError("This run has no iteration yet. Start or resume it first.")
        module, name = place.split(":")
        return getattr(import_module(f"recon_core.results.{module}"), name)(run.copy())

    return render


EXPORTS = {
    "report": Export("Report (HTML)", "hindcast-report.html", _from("exports.report:report")),
    "run": Export("Run file, to reopen or resume", RUN_FILE, _from("runfile:run_to_bytes", False)),
    "nifti": Export("φ₀ as NIfTI", "hindcast-phi0.nii.gz", _from("exports.images:nifti")),
    "nrrd": Export("φ₀ as NRRD", "hindcast-phi0.nrrd", _from("exports.images:nrrd")),
    "mask": Export("φ₀ > ½ as NIfTI", "hindcast-mask.nii.gz", _from("exports.images:label_map")),
    "vtk": Export("Fields for ParaView", "hindcast-fields.vti", _from("exports.vtk:vtk")),
    "csv": Export("Metrics (CSV)", "hindcast-metrics.csv", _from("exports.metrics:metrics_csv")),
    "png": Export("Figures (PNG)", "hindcast-figures.png", _from("exports.figures:png")),
    "svg": Export("Figures (SVG)", "hindcast-figures.svg", _from("exports.figures:svg")),
    "animation": Export("Animation (GIF)", "hindcast-run.gif", _from("exports.animation:gif")),
    "command": Export("Repeat command", "hindcast-run.sh", _from("exports.command:script", False)),
}

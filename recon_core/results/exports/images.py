"""The reconstructed φ₀ on the source image's grid."""

from recon_core.results.overlay import write_overlay
from recon_core.results.run import Run


def _overlay(run: Run, file_format: str, mask: bool = False) -> bytes:
    side = run.experiment.numerics.side
    return write_overlay(run.maps(-1)["phi_0"], run.placement, side, file_format, mask)


def nifti(run: Run) -> bytes:
    return _overlay(run, "nii.gz")


def nrrd(run: Run) -> bytes:
    return _overlay(run, "nrrd")


def label_map(run: Run) -> bytes:
    return _overlay(run, "nii.gz", mask=True)

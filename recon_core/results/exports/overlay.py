"""Writing a picture of the patch on the source image's grid, to overlay it in 3D Slicer."""

import gzip
import io

import numpy as np

from recon_core.errors import check_choice
from recon_core.model import Domain, Grid
from recon_core.results.run import Run
from recon_core.scans.resampling import Span, resample
from recon_core.scans.scan import LPS_TO_RAS, upright_affine


def write_overlay(
    picture: np.ndarray, domain: Domain, format: str = "nii.gz", mask: bool = False
) -> bytes:
    """A file with the source's shape and affine, empty but for the chosen slice.

    With no source grid it is one slice that covers the domain. `mask` writes φ > ½ as the label 1.
    """
    check_choice("format", format, ("nii.gz", "nii", "nrrd"))
    if domain.grid is not None:
        values, affine = _on_grid(picture, domain.grid, mask), np.array(domain.grid.affine)
    else:
        values, affine = _stored(picture, mask).T[:, :, None], patch_affine(domain, picture)
    if format == "nrrd":
        return _nrrd(values, affine)
    plain = _nifti(values, affine)
    return plain if format == "nii" else gzip.compress(plain, compresslevel=6, mtime=0)


def patch_affine(domain: Domain, picture: np.ndarray) -> np.ndarray:
    """From (column, row, 0, 1) in a picture of the domain to the file's RAS millimetres."""
    if (grid := domain.grid) is None:
        size = domain.pixel(picture) * domain.scale / 1000
        return upright_affine((size, size, size))
    down, across = np.divide([grid.down, grid.across], np.reshape(picture.shape, (2, 1)))
    first = np.add(grid.corner, (across + down) / 2)
    to_voxels = np.eye(4)
    to_voxels[:3] = np.column_stack([across, down, np.eye(3)[grid.axes[0]], first])
    return np.array(grid.affine) @ to_voxels


def _stored(picture: np.ndarray, mask: bool) -> np.ndarray:
    return (picture > 0.5).astype(np.uint8) if mask else picture.astype(np.float32)


def _on_grid(picture: np.ndarray, grid: Grid, mask: bool) -> np.ndarray:
    slices, rows, columns = grid.axes
    spans = []
    for axis, length in ((rows, grid.down[rows]), (columns, grid.across[columns])):
        step, count = len(picture) / length, grid.shape[axis]
        first_edge = -0.5 if length > 0 else count - 0.5
        spans.append(Span((first_edge - grid.corner[axis]) * step, abs(step) * count, count))
    plane = _stored(resample(picture, spans[0], spans[1]), mask)
    plane = plane[:: int(np.sign(grid.down[rows])), :: int(np.sign(grid.across[columns]))]
    values = np.zeros(grid.shape, plane.dtype, order="F")
    values.transpose(grid.axes)[round(grid.corner[slices])] = plane
    return values


def _nifti(values: np.ndarray, affine: np.ndarray) -> bytes:
    import nibabel

    # NIfTI-1, which more programs read, counts voxels in 16 bits.
    kind = nibabel.Nifti1Image if max(values.shape) < 2**15 else nibabel.Nifti2Image
    image = kind(values, affine)
    image.set_qform(affine, "scanner")
    image.set_sform(affine, "scanner")
    image.header.set_xyzt_units("mm")
    return image.to_bytes()


def _nrrd(values: np.ndarray, affine: np.ndarray) -> bytes:
    import nrrd

    lps = LPS_TO_RAS @ affine
    header = {
        "space": "left-posterior-superior",
        "space directions": lps[:3, :3].T,
        "space origin": lps[:3, 3],
        "space units": ["mm"] * 3,
        "kinds": ["domain"] * 3,
        "encoding": "gzip",
    }
    buffer = io.BytesIO()
    nrrd.write(buffer, values, header, compression_level=6)
    return buffer.getvalue()


def overlay(run: Run, file_format: str, mask: bool = False) -> bytes:
    """The reconstructed φ₀."""
    return write_overlay(run.maps(-1)["phi_0"], run.domain, file_format, mask)

"""Writing a picture of the patch on the source image's grid, to overlay it in 3D Slicer."""

import gzip
import io
from dataclasses import replace

import numpy as np

from recon_core.errors import check_choice
from recon_core.model import Domain, Grid
from recon_core.model.drawing import MEASURED
from recon_core.results import past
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
    values, affine = _in_source(picture, domain, mask)
    if format == "nrrd":
        return _nrrd(values, affine, _description(domain))
    return nifti(values, affine, _description(domain), compressed=format == "nii.gz")


def _in_source(picture: np.ndarray, domain: Domain, mask: bool) -> tuple[np.ndarray, np.ndarray]:
    """The voxels and their affine."""
    if domain.grid is None:
        return _stored(picture, mask).T[:, :, None], patch_affine(domain, picture)
    return _on_grid(picture, domain.grid, mask), np.array(domain.grid.affine)


def _description(domain: Domain) -> str:
    """NIfTI has room for 80 letters."""
    if not (domain.assumption and domain.doubling_days):
        return ""
    rests = "has" if domain.fitted_speed else "implies" if domain.time_scale == 1 else "assumes"
    return f"Hindcast: this {rests} a doubling time of {domain.doubling_days:.5g} days"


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


def nifti(
    values: np.ndarray, affine: np.ndarray, description: str, compressed: bool = True
) -> bytes:
    import nibabel

    # NIfTI-1, which more programs read, counts voxels in 16 bits.
    kind = nibabel.Nifti1Image if max(values.shape) < 2**15 else nibabel.Nifti2Image
    image = kind(values, affine)
    image.set_qform(affine, "scanner")
    image.set_sform(affine, "scanner")
    image.header.set_xyzt_units("mm")
    image.header["descrip"] = description
    plain = image.to_bytes()
    return gzip.compress(plain, compresslevel=6, mtime=0) if compressed else plain


def _nrrd(values: np.ndarray, affine: np.ndarray, description: str, **fields: str) -> bytes:
    import nrrd

    lps, layered = LPS_TO_RAS @ affine, values.ndim - 3
    header = {
        "space": "left-posterior-superior",
        "space directions": np.vstack([np.full((layered, 3), np.nan), lps[:3, :3].T]),
        "space origin": lps[:3, 3],
        "space units": ["mm"] * 3,
        "kinds": ["list"] * layered + ["domain"] * 3,
        "encoding": "gzip",
        **({"content": description} if description else {}),
        **fields,
    }
    buffer = io.BytesIO()
    nrrd.write(buffer, values, header, compression_level=6)
    return buffer.getvalue()


def overlay(run: Run, file_format: str, mask: bool = False) -> bytes:
    """The reconstructed φ₀."""
    return write_overlay(run.maps(-1)["phi_0"], run.domain, file_format, mask)


def _on_one_slice(domain: Domain) -> Domain:
    """With the source's grid cut to the slice, so that many layers of it stay small."""
    if (grid := domain.grid) is None:
        return domain
    normal, affine = np.eye(3)[grid.axes[0]], np.array(grid.affine)
    affine[:3, 3] += affine[:3, :3] @ (normal * grid.corner)
    shape, corner = tuple(np.where(normal, 1, grid.shape)), tuple((1 - normal) * grid.corner)
    return replace(
        domain, grid=replace(grid, shape=shape, affine=tuple(map(tuple, affine)), corner=corner)
    )


def outlines(run: Run) -> bytes:
    """The lesion at the scan and in the past, as named segments that overlap."""
    assert run.last is not None
    domain, when = _on_one_slice(run.domain), past.time_before(run.experiment.days)
    pictures = {
        "at the scan": (run.last.scene.measurement, MEASURED),
        **{each.title: (each.phi, each.colour) for each in past.earlier_years(run)},
        **{
            each.title: (each.phi, each.colour)
            for each in (*past.earlier_scans(run), *past.forecast(run))
        },
        f"origin, {when}": (run.last.phi_0, "#ffffff"),
        **{f"origin, {each.title}": (each.phi, each.colour) for each in past.other_speeds(run)},
    }
    layers: list[np.ndarray] = []
    fields: dict[str, str] = {}
    for name, (phi, colour) in pictures.items():
        if phi is not None:
            shares = " ".join(f"{byte / 255:.3f}" for byte in bytes.fromhex(colour[1:]))
            entries = {
                "ID": name,
                "Name": name,
                "Color": shares,
                "LabelValue": 1,
                "Layer": len(layers),
            }
            fields |= {f"Segment{len(layers)}_{key}": str(value) for key, value in entries.items()}
            values, affine = _in_source(phi, domain, True)
            layers.append(values)
    return _nrrd(np.array(layers), affine, _description(domain), **fields)

"""Writing a picture of the patch on the source image's grid, to overlay it in 3D Slicer."""

import gzip
import io
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from recon_core.errors import InputError, check_choice
from recon_core.model import Domain, Grid
from recon_core.model.drawing import MEASURED
from recon_core.model.grid import NIFTI_FORMS
from recon_core.results import past
from recon_core.results.run import Run
from recon_core.scans.formats.units import unit_name
from recon_core.scans.resampling import Span, resample
from recon_core.scans.scan import LPS_TO_RAS, upright_affine


def write_overlay(
    picture: np.ndarray, domain: Domain, format: str = "nii.gz", mask: bool = False
) -> bytes:
    """A file with the source's shape and affine, in 2D empty but for the chosen slice.

    With no source grid it covers the domain. `mask` writes φ > ½ as the label 1.
    """
    check_choice("format", format, ("nii.gz", "nii", "nrrd"))
    values, affine = _in_source(picture, domain, mask)
    if format == "nrrd":
        return _nrrd(values, affine, domain)
    forms = domain.grid.forms if domain.grid else None
    return nifti(values, affine, description(domain), format == "nii.gz", forms)


def _in_source(picture: np.ndarray, domain: Domain, mask: bool) -> tuple[np.ndarray, np.ndarray]:
    """The voxels and their affine."""
    if domain.grid is None:
        return np.atleast_3d(_stored(picture, mask).T), patch_affine(domain, picture)
    return _on_grid(picture, domain.grid, mask), np.array(domain.grid.affine)


def description(domain: Domain) -> str:
    """NIfTI has room for 80 letters."""
    if not (domain.assumption and domain.doubling_days):
        return ""
    verb = "implies" if domain.time_scale == 1 else "assumes"
    if domain.fitted_speed:
        verb = "has"
    return f"Hindcast: this {verb} a doubling time of {domain.doubling_days:.5g} days"


def _voxel_size(domain: Domain, picture: np.ndarray) -> tuple[float, float, float]:
    """Along x, y and z, in the patient's mm. A flat picture's are cubes."""
    x, y, *z = (np.divide(domain.lengths, picture.shape)[::-1] * domain.scale / 1000).tolist()
    return x, y, z[0] if z else x


def patch_affine(domain: Domain, picture: np.ndarray) -> np.ndarray:
    """From (column, row, slice, 1) in a picture of the domain to the file's RAS millimetres."""
    grid = domain.grid
    if grid is None:
        return upright_affine(_voxel_size(domain, picture))
    steps = (grid.edges / np.array(picture.shape)[:, None])[::-1]
    first_centre = np.add(grid.corner, steps.sum(axis=0) / 2)
    if picture.ndim == 2:
        steps = np.vstack([steps, np.eye(3)[grid.axes[0]]])
    to_voxels = np.eye(4)
    to_voxels[:3] = np.column_stack([*steps, first_centre])
    return np.array(grid.affine) @ to_voxels


def _stored(picture: np.ndarray, mask: bool) -> np.ndarray:
    return (picture > 0.5).astype(np.uint8) if mask else picture.astype(np.float32)


def _on_grid(picture: np.ndarray, grid: Grid, mask: bool) -> np.ndarray:
    """Each voxel gets the picture's mean over it, through the thickness of its slice too."""
    spans, box = [], []
    for axis, edge, pixels in zip(
        grid.axes[-picture.ndim :], grid.edges, picture.shape, strict=True
    ):
        corner, length = grid.corner[axis], edge[axis]
        ends = np.clip(sorted([corner + 0.5, corner + length + 0.5]), 0, grid.shape[axis])
        low, high = math.floor(ends[0]), math.ceil(ends[1])
        step, first_edge = pixels / length, (low if length > 0 else high) - 0.5
        spans.append(Span((first_edge - corner) * step, abs(step) * (high - low), high - low))
        box.append(slice(low, high))
    part = _stored(resample(picture, *spans), mask)
    part = np.flip(part, tuple(np.flatnonzero(grid.edges.sum(axis=1) < 0)))
    values = np.zeros(grid.shape, part.dtype, order="F")
    by_slice = values.transpose(grid.axes)
    if picture.ndim == 2:
        by_slice[round(grid.corner[grid.axes[0]])][*box] = part
    else:
        by_slice[*box] = part
    return values


def nifti(
    values: np.ndarray,
    affine: np.ndarray,
    description: str,
    compressed: bool = True,
    forms: Sequence[float] | None = None,
) -> bytes:
    """With the source's own `forms`, every reader places it as it does the source."""
    import nibabel

    # NIfTI-1, which more programs read, counts voxels in 16 bits.
    kind = nibabel.Nifti1Image if max(values.shape) < 2**15 else nibabel.Nifti2Image
    image = kind(values, affine)
    image.set_qform(affine, "scanner")
    image.set_sform(affine, "scanner")
    image.header.set_xyzt_units("mm")
    image.header["descrip"] = description
    if forms:
        image, numbers = kind(values, None, image.header), iter(forms)
        for name, count in NIFTI_FORMS.items():
            image.header[name].reshape(-1)[:count] = list(islice(numbers, count))
    plain = image.to_bytes()
    return gzip.compress(plain, compresslevel=6, mtime=0) if compressed else plain


def example_nifti(role: str, compressed: bool = True) -> bytes:
    """One of the made-up patient's files, by its key in `scans.example.FILES`."""
    from recon_core.scans.example import example_scans

    (volume,) = example_scans()[role].volumes.values()
    assert volume.affine is not None
    return nifti(volume.values[0].T, volume.affine, "Made up: no patient's data", compressed)


def _nrrd(values: np.ndarray, affine: np.ndarray, domain: Domain, **fields: str) -> bytes:
    import nrrd

    unit = domain.grid.unit if domain.grid and unit_name(domain.grid.unit) else 1.0
    lps, layered, content = LPS_TO_RAS @ affine / unit, values.ndim - 3, description(domain)
    header = {
        "space": "left-posterior-superior",
        "space directions": np.vstack([np.full((layered, 3), np.nan), lps[:3, :3].T]),
        "space origin": lps[:3, 3],
        "space units": [unit_name(unit)] * 3,
        "kinds": ["list"] * layered + ["domain"] * 3,
        "encoding": "gzip",
        **({"content": content} if content else {}),
        **fields,
    }
    buffer = io.BytesIO()
    nrrd.write(buffer, values, header, compression_level=6)
    return buffer.getvalue()


def overlay(run: Run, file_format: str, mask: bool = False) -> bytes:
    """The reconstructed φ₀."""
    origin = run.maps(-1)["phi_0"]
    return write_overlay(run.outlined(origin) if mask else origin, run.domain, file_format, mask)


def probability(run: Run, name: str) -> bytes:
    """One of a series' `probability_maps`."""
    maps = past.probability_maps(run)
    if name not in maps:
        raise InputError(
            f"This run has no map of probability for its {name}. A finished series has them: for "
            "its origin if that has a band, and for a forecast if one was asked for."
        )
    return write_overlay(maps[name], run.domain)


def _cropped(domain: Domain) -> Domain:
    """With the source's grid cut to the domain's slices, so that many layers of it stay small."""
    grid = domain.grid
    if grid is None:
        return domain
    axis = grid.axes[0]
    normal, affine = np.eye(3)[axis], np.array(grid.affine)
    ends = np.rint(grid.corner[axis] + np.array([0, grid.through[axis] if grid.through else 0]))
    first, last = ends.clip(0, grid.shape[axis] - 1)
    affine[:3, 3] += affine[:3, :3] @ (first * normal)
    shape, corner = np.where(normal, last - first + 1, grid.shape), grid.corner - first * normal
    return replace(
        domain,
        grid=replace(
            grid, shape=tuple(shape), affine=tuple(map(tuple, affine)), corner=tuple(corner)
        ),
    )


class Segment(NamedTuple):
    name: str
    colour: str
    voxels: np.ndarray
    affine: np.ndarray
    is_measured: bool
    """It is an outline that was given, and not one that the model found."""


def segments(run: Run, is_cropped: bool = True) -> Iterator[Segment]:
    """The lesion at the scan and in the past, on the source's grid or only the slices in use."""
    assert run.last is not None
    domain = _cropped(run.domain) if is_cropped else run.domain
    when, scans = past.time_before(run.experiment.days), past.earlier_scans(run)
    pictures = {
        "at the scan": (run.last.scene.measurement, MEASURED),
        **{each.title: (each.phi, each.colour) for each in past.earlier_years(run)},
        **{each.title: (each.phi, each.colour) for each in (*scans, *past.forecast(run))},
        f"origin, {when}": (run.outlined(run.last.phi_0), "#ffffff"),
        **{f"origin, {each.title}": (each.phi, each.colour) for each in past.other_speeds(run)},
    }
    measured = {each.title for each in scans}
    if run.experiment.truth is None:
        measured.add("at the scan")
    for name, (phi, colour) in pictures.items():
        if phi is not None:
            yield Segment(name, colour, *_in_source(phi, domain, True), name in measured)


def outlines(run: Run) -> bytes:
    """The `segments`, named and overlapping, for 3D Slicer."""
    names, colours, layers, affines, _ = zip(*segments(run), strict=True)
    fields: dict[str, str] = {}
    for index, (name, colour) in enumerate(zip(names, colours, strict=True)):
        shares = " ".join(f"{byte / 255:.3f}" for byte in bytes.fromhex(colour[1:]))
        entries = {"ID": name, "Name": name, "Color": shares, "LabelValue": 1, "Layer": index}
        fields |= {f"Segment{index}_{key}": str(value) for key, value in entries.items()}
    return _nrrd(np.array(layers), affines[0], run.domain, **fields)

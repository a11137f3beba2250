"""The last iterate as VTK image data, for ParaView. Lengths are the file's millimetres."""

import base64
from collections.abc import Iterable

import numpy as np

from recon_core.exports.overlay import patch_affine
from recon_core.model import Domain
from recon_core.results import past
from recon_core.results.run import Run
from recon_core.scans.resampling import Span, resample
from recon_core.scans.scan import LPS_TO_RAS


def world_affine(domain: Domain, picture: np.ndarray) -> np.ndarray:
    """From (column, row counted from the bottom, slice, 1) to the millimetres of the overlays."""
    upwards = np.diag([1.0, -1, 1, 1])
    upwards[1, 3] = picture.shape[-2] - 1
    # VTK's readers of medical images use LPS coordinates.
    return LPS_TO_RAS @ patch_affine(domain, picture) @ upwards


def _numbers(values: Iterable[float]) -> str:
    return " ".join(f"{value:.12g}" for value in values)


def _array(name: str, picture: np.ndarray) -> str:
    data = picture[..., ::-1, :].astype("<f4").tobytes()
    text = base64.b64encode(len(data).to_bytes(4, "little") + data).decode()
    return f'<DataArray type="Float32" Name="{name}" format="binary">{text}</DataArray>'


def _resized(picture: np.ndarray, like: np.ndarray) -> np.ndarray:
    return resample(picture, *map(Span, (0, 0, 0), picture.shape, like.shape), extend=True)


def _scales(domain: Domain) -> str:
    scales = {
        "scale_k": domain.scale,
        "time_scale": domain.time_scale,
        "doubling_days": domain.doubling_days,
    }
    return "\n".join(
        f'<DataArray type="Float64" Name="{name}" NumberOfTuples="1" format="ascii">{value}'
        "</DataArray>"
        for name, value in scales.items()
        if value and value < np.inf
    )


def vtk(run: Run) -> bytes:
    assert run.last is not None
    scene = run.last.scene
    known = {"measurement": scene.measurement, "truth_0": scene.truth_0, "truth_T": scene.truth_T}
    known |= {
        "organ": scene.organ,
        "mri": _resized(run.mri.picture, scene.measurement) if run.mri else None,
    }
    outlines = (
        *past.earlier_years(run),
        *past.other_speeds(run),
        *past.earlier_scans(run),
        *past.forecast(run),
    )
    known |= {f"phi_{each.title.replace(',', '').replace(' ', '_')}": each.phi for each in outlines}
    known |= {f"probability_{name}": each for name, each in past.probability_maps(run).items()}
    pictures = run.maps(-1) | {name: value for name, value in known.items() if value is not None}
    shape, affine = scene.measurement.shape, world_affine(run.domain, scene.measurement)[:3]
    steps = affine[:, : len(shape)]
    spacing = np.linalg.norm(steps, axis=0)
    directions = steps / spacing
    if len(shape) == 2:
        spacing = np.r_[spacing, spacing[0]]
        directions = np.column_stack([directions, np.cross(*directions.T)])
    extent = " ".join(f"0 {count - 1}" for count in (*shape[::-1], 1)[:3])
    arrays = "\n".join(_array(name, picture) for name, picture in pictures.items())
    return f"""<?xml version="1.0"?>
<VTKFile type="ImageData" version="1.0" byte_order="LittleEndian" header_type="UInt32">
<ImageData WholeExtent="{extent}" Origin="{_numbers(affine[:, 3])}" \
Spacing="{_numbers(spacing)}" Direction="{_numbers(directions.flat)}">
<FieldData>
{_scales(run.domain)}
</FieldData>
<Piece Extent="{extent}">
<PointData Scalars="phi_0">
{arrays}
</PointData>
</Piece>
</ImageData>
</VTKFile>
""".encode()

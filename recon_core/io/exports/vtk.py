"""The last iterate as VTK image data, for ParaView. Lengths are the file's millimetres."""

import base64
from collections.abc import Iterable

import numpy as np

from recon_core.io.scan import LPS_TO_RAS
from recon_core.run import Run


def _patch(run: Run) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The patch's bottom left corner, and the edges that run right and up from it."""
    grid = run.placement.grid if run.placement else None
    if grid is None:
        side = run.experiment.numerics.side * run.scale / 1000
        return np.zeros(3), np.array([side, 0, 0]), np.array([0, side, 0])
    # VTK's readers of medical images use LPS coordinates.
    affine = (LPS_TO_RAS @ np.array(grid.affine))[:3]
    right, down = affine[:, :3] @ grid.across, affine[:, :3] @ grid.down
    return affine @ [*grid.corner, 1] + down, right, -down


def _numbers(values: Iterable[float]) -> str:
    return " ".join(f"{value:.12g}" for value in values)


def _array(name: str, picture: np.ndarray) -> str:
    data = picture[::-1].astype("<f4").tobytes()
    text = base64.b64encode(len(data).to_bytes(4, "little") + data).decode()
    return f'<DataArray type="Float32" Name="{name}" format="binary">{text}</DataArray>'


def vtk(run: Run) -> bytes:
    assert run.last is not None
    scene = run.last.scene
    known = {"measurement": scene.measurement, "truth_0": scene.truth_0, "truth_T": scene.truth_T}
    pictures = run.maps(-1) | {name: value for name, value in known.items() if value is not None}
    pixels = len(scene.measurement)
    corner, right, up = _patch(run)
    steps = np.column_stack([right, up]) / pixels
    spacing = np.linalg.norm(steps, axis=0)
    directions = np.column_stack([steps / spacing, np.cross(*(steps / spacing).T)])
    extent = f"0 {pixels - 1} 0 {pixels - 1} 0 0"
    arrays = "\n".join(_array(name, picture) for name, picture in pictures.items())
    return f"""<?xml version="1.0"?>
<VTKFile type="ImageData" version="1.0" byte_order="LittleEndian" header_type="UInt32">
<ImageData WholeExtent="{extent}" Origin="{_numbers(corner + steps.sum(axis=1) / 2)}" \
Spacing="{_numbers([*spacing, spacing[0]])}" Direction="{_numbers(directions.flat)}">
<FieldData>
<DataArray type="Float64" Name="scale_k" NumberOfTuples="1" format="ascii">{run.scale}</DataArray>
</FieldData>
<Piece Extent="{extent}">
<PointData Scalars="phi_0">
{arrays}
</PointData>
</Piece>
</ImageData>
</VTKFile>
""".encode()

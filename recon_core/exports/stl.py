"""The origin's surface as a binary STL mesh, in the same millimetres as the VTK export."""

import numpy as np

from recon_core.errors import InputError
from recon_core.exports.vtk import world_affine
from recon_core.model.surfaces import Surface
from recon_core.results.run import Run

_TRIANGLE = np.dtype([("normal", "<f4", 3), ("points", "<f4", (3, 3)), ("unused", "<u2")])


def stl(run: Run) -> bytes:
    phi = run.outlined(run.maps(-1)["phi_0"])
    if phi.ndim == 2:
        raise InputError("Only a 3D run has a surface. Reconstruct the whole volume for one.")
    surface = Surface.of(phi[:, ::-1].T).moved(world_affine(run.domain, phi))
    triangles, normals = np.zeros(len(surface.triangles), _TRIANGLE), surface.normals
    triangles["normal"] = normals / (np.linalg.norm(normals, axis=1, keepdims=True) + 1e-30)
    triangles["points"] = surface.points[surface.triangles]
    # 3D Slicer takes the coordinates from these words.
    header = b"Hindcast: the origin, in mm. SPACE=LPS".ljust(80)
    return header + len(triangles).to_bytes(4, "little") + triangles.tobytes()

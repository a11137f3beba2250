"""The line φ = 0.5 of a picture. Points are (row, column) in pixels."""

import contourpy
import numpy as np
from scipy.spatial import KDTree


def contour_points(picture: np.ndarray, spacing: float = 1.0) -> np.ndarray:
    """Evenly spaced points on every loop, closed along the picture's edge if they reach it."""
    lines = contourpy.contour_generator(z=np.pad(picture, 1), line_type="Separate").lines(0.5)
    loops = [np.zeros((0, 2))]
    for line in map(np.asarray, lines):
        length = np.concatenate([[0], np.hypot(*np.diff(line, axis=0).T).cumsum()])
        along = np.linspace(0, length[-1], round(length[-1] / spacing), endpoint=False)
        loops.append(np.column_stack([np.interp(along, length, line[:, i]) - 1 for i in (1, 0)]))
    return np.concatenate(loops)


def signed_distance(picture: np.ndarray, reach: float) -> np.ndarray:
    """Pixels to the line, negative inside; infinite beyond `reach`."""
    pixels = np.moveaxis(np.indices(picture.shape), 0, -1)
    distance, _ = KDTree(contour_points(picture, 0.25)).query(pixels, distance_upper_bound=reach)
    return np.where(picture > 0.5, -distance, distance)

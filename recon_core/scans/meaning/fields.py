"""Continuous values: a phase field, or a scan that only looks like one."""

import numpy as np
from scipy import ndimage

from recon_core.errors import InputError
from recon_core.model import outline_level
from recon_core.scans.choices import Selection
from recon_core.scans.meaning import texture
from recon_core.scans.meaning.content import DARK_ON_LIGHT, Content, value_range
from recon_core.scans.scan import Volume

_SEGMENT = "Segment the tumour first, in 3D Slicer for example, or give a threshold."
_PHI_LIMITS = (-1, 2.5)
"""Floating-point values within these limits are taken as φ itself, perhaps with noise."""
_MAD_TO_DEVIATION = 1.48
"""The standard deviation of normal noise over its median absolute deviation."""


def as_field(
    volume: Volume, selection: Selection, stack: np.ndarray, sample: np.ndarray
) -> Content:
    """Read continuous values as a phase field, or refuse them as a grey-level image."""
    low, high = value_range(stack)
    sample = texture.subsampled(sample)
    in_range = low > _PHI_LIMITS[0] and high < _PHI_LIMITS[1]
    as_stored = stack.dtype.kind == "f" and (volume.is_field or in_range)
    if selection.density and as_stored and high > 0 and len(stack) == 1 and not selection.invert:
        return Content(stack, level=outline_level(np.array(high)))
    white = 1.0 if as_stored else _white_level(high)
    invert = selection.invert
    if invert is None:
        light = np.mean(texture.border(sample) > high / 2) > texture.BACKGROUND_SHARE
        invert = bool(light and not volume.is_field)
    zero, unit = (white, -white) if invert else (0.0, white)
    picture = (sample.astype(float) - zero) / unit
    if as_stored and picture.max() <= 0.5:
        raise InputError(
            f"The field is empty: its values run from {low:.3g} to {high:.3g}, and a tumour is "
            "where φ exceeds 0.5. Give a threshold to use a lower level."
        )
    stated = selection.read_as == "field" or (as_stored and volume.is_field)
    found = (stated and (as_stored or bool(selection.density))) or _looks_like_field(picture)
    rescaled = not found and not as_stored and picture.max() > 0
    if rescaled:
        # A rendering need not use the whole range of its type: try its own plateau as 1.
        unit *= float(np.median(picture[picture > picture.max() / 2]))
        picture = (sample.astype(float) - zero) / unit
        found = stated or texture.has_two_phases(picture)
    if not found or len(stack) > 1:
        raise InputError(
            f"This looks like a grey-level image (values from {low:.4g} to {high:.4g}), not a mask "
            f"or a phase field. {_SEGMENT}"
        )
    dim = abs(unit) < 0.6 * white and not volume.lossy
    scanner_units = bool(rescaled) and (white > 255 or low < 0 or dim)
    doubt = "" if stated else _sign_of_a_scan(volume, picture, as_stored, scanner_units)
    if doubt:
        raise InputError(
            f"This may be a grey-level image and no phase field: {doubt}. {_SEGMENT} "
            "If it is a phase field, choose to read it as one."
        )
    notes = [DARK_ON_LIGHT] if invert else []
    if not as_stored:
        notes.append(f"Grey levels were read as φ, from 0 at {zero:g} to 1 at {zero + unit:.5g}.")
    return Content(stack, zero=zero, unit=unit, inverted=bool(invert), notes=tuple(notes))


def _white_level(high: float) -> float:
    return 255.0 if high < 256 else 65535.0


def _looks_like_field(picture: np.ndarray) -> bool:
    if texture.has_two_phases(picture):
        return True
    return 0.5 < picture.max() < _PHI_LIMITS[1] and texture.is_smooth_bump(picture)


def _sign_of_a_scan(
    volume: Volume, picture: np.ndarray, as_stored: bool, scanner_units: bool
) -> str:
    """A reason to take this for a grey-level scan, or "" if there is none.

    It looks at the inside, because air or a blanked background is as flat as a field's zero.
    """
    if volume.is_from_scanner:
        return "the file says that it comes from a scanner"
    body = ndimage.uniform_filter(picture, 3) > 0.5
    depth = ndimage.distance_transform_cdt(np.pad(body, 1))[1:-1, 1:-1]
    median_depth = np.median(depth[body]) if body.any() else 0
    deep = (depth > max(median_depth, 2)) & (picture > 0.2)
    if deep.sum() < 9:
        return ""
    smooth = ndimage.uniform_filter(picture, 5)
    # A soft edge makes φ depend on the depth, and on nothing else.
    by_depth = np.r_[0, ndimage.median(smooth, depth, np.arange(1, depth.max() + 1))]
    patchiness = float(np.std((smooth - by_depth[depth])[deep]))
    grain = _MAD_TO_DEVIATION * float(np.median(np.abs(picture - smooth)[deep]))
    fringe = ndimage.binary_dilation(body, iterations=2) & ~body
    is_cut_out = fringe.any() and np.mean(picture[fringe] > 0.03) < 0.3
    # A field may be uneven, but then it reaches 1, or is a single smooth hill.
    is_likely = np.median(smooth[deep]) > 0.85 or _has_one_peak_each(smooth, body)
    allowed = 0.1 if as_stored and is_likely and not is_cut_out else 0.03
    if patchiness > 0.35 * grain + allowed:
        return "its inside is patchy, as tissue is"
    if scanner_units and (grain > 0.003 or picture.min() < -0.1):
        return "its values are grainy, and on a scale of their own"
    if is_cut_out and not as_stored and grain > (0.04 if volume.lossy else 0.015):
        return "its inside is grainy, and was cut out sharply"
    return ""


def _has_one_peak_each(smooth: np.ndarray, body: np.ndarray) -> bool:
    """Whether there are no more local maxima than connected pieces of the body."""
    peaks = body & (smooth == ndimage.maximum_filter(smooth, 5))
    return bool(texture.count_pieces(peaks) <= ndimage.label(body)[1])

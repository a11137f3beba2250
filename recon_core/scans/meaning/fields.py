"""Continuous values: a phase field, or a scan that only looks like one."""

import numpy as np
from scipy import ndimage

from recon_core.errors import InputError
from recon_core.scans.choices import Selection
from recon_core.scans.meaning import texture
from recon_core.scans.meaning.content import DARK_ON_LIGHT, Content, value_range
from recon_core.scans.scan import Volume

_SEGMENT = "Segment the tumour first, in 3D Slicer for example, or give a threshold."


def as_field(volume: Volume, choices: Selection, stack: np.ndarray, sample: np.ndarray) -> Content:
    (low, high), invert, sample = value_range(stack), choices.invert, texture.thinned(sample)
    stated = choices.read_as == "field"
    as_stored = stack.dtype.kind == "f" and (volume.is_field or (low > -1 and high < 2.5))
    white = 1.0 if as_stored else 255.0 if high < 256 else 65535.0
    if invert is None:
        light = np.mean(texture.rim(sample) > high / 2) > texture.MOSTLY
        invert = bool(light and not volume.is_field)
    zero, unit = (white, -white) if invert else (0.0, white)
    picture = (sample.astype(float) - zero) / unit
    if as_stored and picture.max() <= 0.5:
        raise InputError(
            f"The field is empty: its values run from {low:.3g} to {high:.3g}, and a tumour is "
            "where φ exceeds 0.5. Give a threshold to use a lower level."
        )
    stated |= as_stored and volume.is_field
    found = (as_stored and stated) or texture.has_two_phases(picture)
    found = found or (0.5 < picture.max() < 2.5 and texture.is_smooth_bump(picture))
    if rescaled := not found and not as_stored and picture.max() > 0:
        # A rendering need not use the whole range of its type: try its own plateau as 1.
        unit *= float(np.median(picture[picture > picture.max() / 2]))
        found = stated or texture.has_two_phases(picture := (sample.astype(float) - zero) / unit)
    if not found or len(stack) > 1:
        raise InputError(
            f"This looks like a grey-level image (values from {low:.4g} to {high:.4g}), not a mask "
            f"or a phase field. {_SEGMENT}"
        )
    dim = abs(unit) < 0.6 * white and not volume.lossy
    scanner_units = bool(rescaled) and (white > 255 or low < 0 or dim)
    if not stated and (doubt := _doubt(volume, picture, as_stored, scanner_units)):
        raise InputError(
            f"This may be a grey-level image and no phase field: {doubt}. {_SEGMENT} "
            "If it is a phase field, choose to read it as one."
        )
    notes = [DARK_ON_LIGHT] if invert else []
    if not as_stored:
        notes.append(f"Grey levels were read as φ, from 0 at {zero:g} to 1 at {zero + unit:.5g}.")
    return Content(stack, zero=zero, unit=unit, inverted=bool(invert), notes=tuple(notes))


def _doubt(volume: Volume, picture: np.ndarray, as_stored: bool, scanner_units: bool) -> str:
    """What speaks for a scan: air or a blanked background is as flat as a field's floor."""
    if volume.is_scan:
        return "the file says that it comes from a scanner"
    body = ndimage.uniform_filter(picture, 3) > 0.5
    depth = ndimage.distance_transform_cdt(np.pad(body, 1))[1:-1, 1:-1]
    if (
        deep := (depth > max(np.median(depth[body]) if body.any() else 0, 2)) & (picture > 0.2)
    ).sum() < 9:
        return ""
    smooth = ndimage.uniform_filter(picture, 5)
    # A soft edge makes φ depend on the depth, and on nothing else.
    usual = np.r_[0, ndimage.median(smooth, depth, np.arange(1, depth.max() + 1))]
    patchiness = float(np.std((smooth - usual[depth])[deep]))
    grain = 1.48 * float(np.median(np.abs(picture - smooth)[deep]))
    fringe = ndimage.binary_dilation(body, iterations=2) & ~body
    is_cut_out = np.mean(picture[fringe] > 0.03) < 0.3 if fringe.any() else False
    # A field may be uneven, but then it reaches 1, or is a single smooth hill.
    is_likely = np.median(smooth[deep]) > 0.85 or _has_one_top(smooth, body)
    if patchiness > 0.35 * grain + (0.1 if as_stored and is_likely and not is_cut_out else 0.03):
        return "its inside is patchy, as tissue is"
    if scanner_units and (grain > 0.003 or picture.min() < -0.1):
        return "its values are grainy, and on a scale of their own"
    if is_cut_out and not as_stored and grain > (0.04 if volume.lossy else 0.015):
        return "its inside is grainy, and was cut out sharply"
    return ""


def _has_one_top(smooth: np.ndarray, body: np.ndarray) -> bool:
    """In each piece of the body."""
    tops = body & (smooth == ndimage.maximum_filter(smooth, 5))
    return bool(ndimage.label(tops, np.ones((3, 3)))[1] <= ndimage.label(body)[1])

"""From a picture's colours, palette and transparency to one number a pixel."""

from dataclasses import replace

import numpy as np

from recon_core.scans.meaning import levels, texture
from recon_core.scans.meaning.margins import MARGIN_NOTE, without_margin
from recon_core.scans.scan import Spacing, Volume

_MAX_COLOURS = 4096
_WHITE = 245
"""From this level on, a channel counts as white in a figure's margin."""
_JPEG_ERROR = 10
"""How far JPEG may move a colour's channel, away from edges."""


def from_palette(indices: np.ndarray, palette: np.ndarray, spacing: Spacing | None) -> Volume:
    """Indices are labels, unless the palette only serves to compress a shaded picture."""
    if _are_labels(indices, palette):
        return Volume(indices, spacing)
    return from_colours(palette[indices], spacing)


def from_colours(pixels: np.ndarray, spacing: Spacing | None = None, lossy: bool = False) -> Volume:
    """`pixels` ends in an axis of grey and alpha, of RGB or of RGBA."""
    if pixels.dtype.kind == "b":
        pixels = pixels.astype(np.uint8)
    if pixels.shape[-1] in (2, 4):
        pixels, alpha = pixels[..., :-1], pixels[..., -1]
        if alpha.min() < alpha.max():
            visible = alpha > alpha.max() / 2
            shown = [pixels[..., channel][visible] for channel in range(pixels.shape[-1])]
            if all(np.ptp(channel) <= 0.1 * float(channel.max()) for channel in shown):
                note = "The picture's transparency was read as the mask."
                return Volume(alpha, spacing, notes=(note,))
            pixels = np.where(visible[..., None], pixels, _backdrop(pixels, visible))
    if all((pixels[..., 0] == pixels[..., c]).all() for c in range(1, pixels.shape[-1])):
        return Volume(pixels[..., 0], spacing, lossy=lossy)
    if pixels.dtype.kind in "iu" and pixels.min() >= 0 and pixels.max() <= 255:
        pixels = pixels.astype(np.uint8, copy=False)
    if pixels.dtype == np.uint16:
        labels = _labels_from_16_bits(pixels, spacing)
        if labels:
            return labels
    if pixels.dtype != np.uint8:
        pixels = np.rint(np.clip(pixels / np.abs(pixels).max(), 0, 1) * 255).astype(np.uint8)
    panel = without_margin(pixels, _WHITE) if pixels.ndim == 3 else None
    if panel is None:
        return _from_8_bits(pixels, spacing, lossy)
    volume = _from_8_bits(panel, spacing, lossy)
    return replace(volume, notes=(MARGIN_NOTE, *volume.notes))


def _labels_from_16_bits(pixels: np.ndarray, spacing: Spacing | None) -> Volume | None:
    """Labels from colours of 16 bits, some of which would merge if they were reduced to 8."""
    codes = _codes(pixels)
    colours = texture.value_counts(codes)[0]
    if len(colours) > _MAX_COLOURS:
        return None
    indices = np.searchsorted(colours, codes).astype(np.uint16)
    if not _are_labels(indices, _palette(colours, bits=16)):
        return None
    return _labelled(indices, colours, spacing, digits=12)


def _from_8_bits(pixels: np.ndarray, spacing: Spacing | None, lossy: bool) -> Volume:
    codes = _codes(pixels)
    colours = texture.value_counts(codes)[0]
    if not lossy and len(colours) <= _MAX_COLOURS:
        indices = np.searchsorted(colours, codes).astype(np.uint16)
        greys = _viridis_levels(colours)
        if greys is not None:
            note = "The colours were read as the viridis colour map."
            return Volume(greys[indices], spacing, notes=(note,))
        if _are_labels(indices, _palette(colours, bits=8)):
            return _labelled(indices, colours, spacing)
    error = _JPEG_ERROR if lossy else 1
    found = levels.plateaus(pixels, error, lossy) if pixels.ndim == 3 else None
    if found is not None:
        found = found[np.argsort(_codes(found))]
        volume = _labelled(levels.snapped(pixels, found, error), _codes(found), spacing)
        note = "Each colour was read as a label. Blended edges went to the nearer one."
        return replace(volume, notes=(note, *volume.notes))
    return _shaded(pixels, spacing)


def _codes(pixels: np.ndarray) -> np.ndarray:
    """Each pixel's red, green and blue, packed into one integer."""
    codes = np.zeros(pixels.shape[:-1], np.int32 if pixels.itemsize == 1 else np.int64)
    for channel in range(3):
        codes <<= 8 * pixels.itemsize
        codes |= pixels[..., channel]
    return codes


def _palette(codes: np.ndarray, bits: int) -> np.ndarray:
    """The inverse of `_codes`, for channels of this many bits."""
    shifts = np.array([2 * bits, bits, 0])
    return (codes[:, None] >> shifts) & (2**bits - 1)


def _backdrop(pixels: np.ndarray, visible: np.ndarray) -> np.ndarray:
    """What to put behind transparent pixels: white if the drawing is on white, else black."""
    first = pixels[np.unravel_index(visible.argmax(), visible.shape)]
    on_white = first.min() == pixels.max() and (pixels[visible].max(axis=-1) == 0).any()
    return first if on_white else np.zeros_like(first)


def _are_labels(indices: np.ndarray, palette: np.ndarray) -> bool:
    """Whether the colours beyond the two commonest mark regions, and do not just blend edges."""
    used, counts = texture.value_counts(indices)
    if len(used) <= 2:
        return True
    first, second = used[np.argsort(counts)[-2:]]
    if len(used) <= 16:
        spread = np.linalg.svd(palette[used].astype(float) - palette[first], compute_uv=False)
        if spread[1] > 0.1 * spread[0]:
            return True  # Blends of two colours would lie on the line between them.
    picture = indices.reshape(-1, indices.shape[-1])
    corner = picture[:-1, :-1]
    others = (corner != first) & (corner != second)
    flat = others & (corner == picture[1:, :-1]) & (corner == picture[:-1, 1:])
    solid = len(texture.value_counts(corner[flat])[0]) if flat.any() else 0
    return bool(flat.sum() > 0.4 * others.sum()) and solid + 2 > len(used) / 2


def _labelled(
    indices: np.ndarray, colours: np.ndarray, spacing: Spacing | None, digits: int = 6
) -> Volume:
    """Number the colours from 1, leaving out the background. `digits` are those of their names."""
    outside, share = texture.most_common(texture.border(indices[(0,) * (indices.ndim - 2)]))
    has_black = colours[0] == 0
    background = 0 if has_black and share < texture.BACKGROUND_SHARE else colours[int(outside)]
    marked = colours != background
    numbers = (np.cumsum(marked) * marked).astype(np.uint16)
    names = {
        (0, n): f"#{colour:0{digits}x}" for n, colour in enumerate(colours[marked].tolist(), 1)
    }
    note = f"The colour #{background:0{digits}x} was taken as the background."
    return Volume(numbers[indices], spacing, names=names if len(names) > 1 else {}, notes=(note,))


def _viridis_levels(colours: np.ndarray) -> np.ndarray | None:
    """Each colour's level in viridis, Matplotlib's default colour map, if all belong to it."""
    if len(colours) > 256:
        return None
    from matplotlib import colormaps

    table = _codes(colormaps["viridis"](np.arange(256), bytes=True))
    same = colours[:, None] == table
    return same.argmax(axis=1).astype(np.uint8) if same.any(axis=1).all() else None


def _shaded(pixels: np.ndarray, spacing: Spacing | None) -> Volume:
    """Grey levels: for a drawing its contrast with a plain background, else the brightness."""
    edge = texture.border(pixels[(0,) * (pixels.ndim - 3)])
    background = np.median(edge, axis=0).astype(np.float32)
    # JPEG keeps brightness sharp and blurs colour, so each channel counts as it does in brightness.
    weights = np.array([0.299, 0.587, 0.114], np.float32)
    if np.median(np.abs(edge - background)) > 2:
        values = sum(weights[c] * pixels[..., c] for c in range(3))
        note = "The colours were read as their brightness, from 0 to 255."
    else:
        values = sum(weights[c] * np.abs(pixels[..., c] - background[c]) for c in range(3))
        note = "The colours were read as their contrast with the background, from 0 to 255."
    return Volume(np.rint(values).astype(np.uint8), spacing, lossy=True, notes=(note,))

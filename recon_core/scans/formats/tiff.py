"""TIFF, with the calibrations of ImageJ and OME. Pages are slices."""

import io
import logging
import math
from dataclasses import replace
from functools import partial
from typing import Any
from xml.etree import ElementTree

import numpy as np

from recon_core.scans.formats.arrays import arranged, evident_axes, from_arrays, spatial_letters
from recon_core.scans.formats.colours import from_colours, from_palette
from recon_core.scans.formats.source import Source
from recon_core.scans.formats.units import millimetres
from recon_core.scans.limits import MAX_ARRAYS, MAX_SLICES, check_bytes, check_count, check_shape
from recon_core.scans.scan import Spacing, Volume

_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB, _PALETTE, _CMYK = 0, 1, 2, 3, 5
_ALPHAS = {1, 2}
_INCH, _CENTIMETRE = 2, 3
_JPEG = (6, 7)
_TRANSPOSED = (5, 6, 7, 8)
_ROWS_FLIPPED = (3, 4, 7, 8)
_COLUMNS_FLIPPED = (2, 3, 6, 7)
"""These three hold values of the Orientation tag."""
_MISNAMED = 'The many planes that the file calls channels were read as slices. Else choose "cyx".'
_PRINT_DPI = (1, 2.54, 72, 75, 96, 100, 120, 144, 150, 180, 200, 240, 300, 350, 400, 600, 1200)

# Without a handler, its complaints about a damaged file would be printed beside our message.
logging.getLogger("tifffile").addHandler(logging.NullHandler())


def matches(source: Source) -> bool:
    return source.head.startswith((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"))


def read(source: Source) -> dict[str, Volume]:
    import tifffile

    content = source.content()
    # These three kinds of TIFF would otherwise open the files that their metadata name.
    alone: dict[str, Any] = {"_multifile": False, "is_mmstack": False, "is_ndtiff": False}
    with tifffile.TiffFile(io.BytesIO(content), **alone) as file:
        _check_complete(file, content)
        check_bytes(sum(check_shape(s.shape, s.dtype.itemsize) for s in file.series))
        spacing, notes = _calibration(file)
        first = file.series[0]
        alike = all((s.shape, s.axes) == (first.shape, first.axes) for s in file.series)
        are_pages = alike and len(file.series) > 1 and first.axes in ("YX", "YXS")
        if are_pages:
            check_shape((len(file.series), *first.shape))
        arrays = [series.asarray() for series in file.series]
        if _is_misnamed(first):
            notes += (_MISNAMED,)
        unnamed = len(file.series) == 1 and not set(first.axes) & set("ZCT")
        if unnamed and len(first.shape) > 2:
            bare = _bare(first, arrays[0], spacing)
            if bare:
                return {"": replace(bare, notes=bare.notes + notes)}
        if are_pages:
            pages = np.stack(arrays)
            stacks = [(first, stack) for stack in _stacks(pages, "Z" + first.axes, first)]
        else:
            pairs = zip(file.series, arrays, strict=True)
            stacks = [(s, stack) for s, values in pairs for stack in _stacks(values, s.axes, s)]
        check_count(len(stacks), MAX_ARRAYS, "images")
        volumes = [_volume(stack, series.keyframe, spacing) for series, stack in stacks]
        # Writers name axes by default too, so a choice may overrule them.
        if len(file.series) == 1:
            rearranged = partial(arranged, arrays[0], spacing=spacing)
            volumes = [replace(each, rearranged=rearranged) for each in volumes]
    return {
        f"image {number}" if len(volumes) > 1 else "": replace(each, notes=each.notes + notes)
        for number, each in enumerate(volumes)
    }


def _bare(series: Any, values: np.ndarray, spacing: Spacing | None) -> Volume | None:
    """An array that was saved with no names for its axes, unless it is a stack of pictures."""
    page = series.keyframe
    values = values.squeeze()
    is_rgb = page.photometric == _RGB and values.dtype.kind != "f" and series.axes[-1] == "S"
    if values.ndim not in (3, 4) or is_rgb or page.photometric not in (_BLACK_IS_ZERO, _RGB):
        return None
    axes = evident_axes(values)
    has_alpha = bool(set(page.extrasamples) & _ALPHAS)
    if not axes and "S" in series.axes and page.photometric != _RGB and not has_alpha:
        space = spatial_letters(values)
        axes = f"{space}c" if series.axes[-1] == "S" else f"c{space}"
    if axes:
        volume = arranged(values, axes, spacing=spacing)
    elif series.axes[-1] == "X" and values.shape[-1] <= 4:
        (volume,) = from_arrays({"": values}, slices_last=False, remedy="").values()
    else:
        return None
    return replace(volume, rearranged=partial(arranged, values, spacing=spacing))


def _check_complete(file: Any, content: bytes) -> None:
    """tifffile reads what it can of a truncated stack, which would drop slices unnoticed."""
    check_count(len(file.pages), MAX_SLICES, "pages")
    link = file.pages.next_page_offset
    size = file.tiff.offsetsize
    if content[link : link + size] != bytes(size):
        raise EOFError
    announced = (file.imagej_metadata or {}).get("images", 0)
    if announced * math.prod(file.pages[0].shape[:2]) > sum(s.size for s in file.series):
        raise EOFError
    for page in file.pages:
        check_shape(page.shape)
        check_shape(page.chunks)
        ends = map(sum, zip(page.dataoffsets, page.databytecounts, strict=True))
        if max(ends) > len(content):
            raise EOFError


def _is_misnamed(series: Any) -> bool:
    """By default, tifffile tells ImageJ that the slices of a stack are channels."""
    return (series.kind, series.axes) == ("imagej", "CYX") and series.shape[0] > 4


def _stacks(values: np.ndarray, axes: str, series: Any) -> list[np.ndarray]:
    """Arrays [slice, row, column, sample], one for each channel and time."""
    # By default, tifffile saves a stack of three or four slices as planes of colour.
    is_planar = axes == "SYX" and series.kind == "shaped"
    if "S" in axes and (values.shape[axes.index("S")] > 4 or is_planar):
        axes = axes.replace("S", "Q")
    if "S" not in axes:
        values = values[..., None]
        axes += "S"
    others = [n for n, axis in enumerate(axes) if axis not in "YXS"]
    others.sort(key=lambda n: axes[n] == "Z")
    values = values.transpose(*others, *(axes.index(axis) for axis in "YXS"))
    if not others or (axes[others[-1]] in "CT" and not _is_misnamed(series)):
        values = values[..., None, :, :, :]
    check_count(math.prod(values.shape[:-4]), MAX_ARRAYS, "images")
    return [values[index] for index in np.ndindex(values.shape[:-4])]


def _volume(stack: np.ndarray, page: Any, spacing: Spacing | None) -> Volume:
    orientation = int(page.tags.valueof("Orientation", 1))
    if orientation in _TRANSPOSED:
        stack = stack.swapaxes(1, 2)
        if spacing:
            spacing = spacing[1], spacing[0], spacing[2]
    if orientation in _ROWS_FLIPPED:
        stack = np.flip(stack, axis=1)
    if orientation in _COLUMNS_FLIPPED:
        stack = np.flip(stack, axis=2)
    lossy = page.compression in _JPEG
    if page.photometric == _CMYK and stack.shape[-1] >= 4:
        stack = np.minimum(~stack[..., :3], ~stack[..., 3:4])
    if stack.shape[-1] > 1:
        return from_colours(stack, spacing, lossy)
    values = stack[..., 0]
    if page.photometric == _PALETTE and values.dtype == np.uint8 and page.colormap is not None:
        colours = page.colormap.T
        if colours.max() > 255:
            colours = colours >> 8
        return from_palette(values, colours.astype("u1"), spacing)
    # In deeper images, white-is-zero is only ImageJ's way of displaying the same labels.
    if page.photometric == _WHITE_IS_ZERO and values.dtype == bool:
        values = ~values
    return Volume(values, spacing, lossy=lossy)


def _calibration(file: Any) -> tuple[Spacing | None, tuple[str, ...]]:
    spacing = _ome_spacing(file.ome_metadata) if file.is_ome else None
    if spacing:
        return spacing, ()
    tags = file.pages[0].tags
    ratios = [tags.valueof(name, (0, 0)) for name in ("XResolution", "YResolution")]
    if not all(pixels > 0 and units > 0 for pixels, units in ratios):
        return None, ()
    width, height = (units / pixels for pixels, units in ratios)
    imagej = file.imagej_metadata or {}
    tagged = tags.valueof("ResolutionUnit", _INCH)
    stated = millimetres(imagej.get("unit"))
    unit = stated or {_INCH: 25.4, _CENTIMETRE: 10.0}.get(tagged)
    if unit is None:
        return None, ()
    dpi = 25.4 / (unit * width)
    for_print = any(math.isclose(dpi, usual, rel_tol=2e-3) for usual in _PRINT_DPI)
    if for_print and (stated is None or stated == 25.4):
        return None, ()
    if stated is None and tagged == _INCH:
        return None, (
            f"The file's {dpi:.5g} dots per inch were not taken as a calibration. "
            f"If they are one, give a pixel size of {unit * width:.5g} mm.",
        )
    height *= millimetres(imagej.get("yunit")) or unit
    depth_unit = millimetres(imagej.get("zunit")) or unit
    is_stack = imagej.get("slices", 1) > 1 or _is_misnamed(file.series[0])
    is_stack |= imagej.get("images", 1) > 1 and not {"channels", "frames"} & imagej.keys()
    if "spacing" not in imagej and stated and is_stack:
        note = (
            "The file states no slice spacing, which to ImageJ means one of its units: "
            f"{depth_unit:g} mm. If that is wrong, give the slice thickness."
        )
        return (width * unit, height, depth_unit), (note,)
    depth = abs(float(imagej.get("spacing", 0))) * depth_unit
    return (width * unit, height, depth or None), ()


def _ome_spacing(description: str) -> Spacing | None:
    pixels = ElementTree.fromstring(description).find(".//{*}Pixels")
    stated = {} if pixels is None else pixels.attrib
    width, height, depth = (
        float(stated.get(f"PhysicalSize{axis}", 0))
        * (millimetres(stated.get(f"PhysicalSize{axis}Unit", "µm")) or 0)
        for axis in "XYZ"
    )
    return (width, height or width, depth or None) if width else None

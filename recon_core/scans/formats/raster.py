"""PNG and JPEG, and BMP, GIF and WebP with them. Their dots per inch are not a calibration."""

import io
from dataclasses import replace

import numpy as np

from recon_core.errors import InputError
from recon_core.scans.formats.colours import from_colours, from_palette
from recon_core.scans.formats.source import Source
from recon_core.scans.limits import CROP, MAX_SLICE_PIXELS, check_shape
from recon_core.scans.scan import Volume


def matches(source: Source) -> bool:
    head = source.head
    return (
        head.startswith((b"\x89PNG", b"\xff\xd8\xff", b"GIF87a", b"GIF89a"))
        or (head.startswith(b"BM") and head[6:10] == bytes(4))
        or (head.startswith(b"RIFF") and head[8:12] == b"WEBP")
    )


def _has_16_bit_channels(png: bytes) -> bool:
    """Whether a PNG's header announces grey with alpha, RGB or RGBA, of 16 bits each."""
    bit_depth, colour_type = png[24:26]
    return bit_depth == 16 and colour_type in (2, 4, 6)


def read(source: Source) -> dict[str, Volume]:
    from PIL import Image, ImageOps

    try:
        opened = Image.open(
            io.BytesIO(source.content()), formats=("PNG", "JPEG", "GIF", "BMP", "WEBP")
        )
    except Image.DecompressionBombError as error:
        limit = f"{MAX_SLICE_PIXELS // 10**6} million pixels"
        raise InputError(f"The image is too large: the limit is {limit}. {CROP}") from error
    check_shape(opened.size)
    lossy = opened.format in ("JPEG", "MPO") or source.head[12:16] == b"VP8 "
    image = ImageOps.exif_transpose(opened)
    if opened.format == "PNG" and _has_16_bit_channels(source.head):
        from imagecodecs import png_decode

        # Pillow keeps only the upper 8 bits of such colours.
        check_shape((*opened.size, 4), item_size=2)
        volume = from_colours(png_decode(source.content()))
    elif image.mode == "P":
        # Converting a strip of all 256 indices gives the palette with its transparency.
        colours = image.crop((0, 0, 256, 1))
        colours.frombytes(bytes(range(256)))
        volume = from_palette(np.asarray(image), np.asarray(colours.convert("RGBA"))[0], None)
    elif len(image.getbands()) == 1:
        volume = Volume(np.asarray(image), lossy=lossy)
    else:
        plain = image if image.mode in ("LA", "RGB", "RGBA") else image.convert("RGBA")
        volume = from_colours(np.asarray(plain), lossy=lossy)
    if getattr(opened, "is_animated", False):
        volume = replace(volume, notes=(*volume.notes, "Only the first frame was read."))
    return {"": volume}

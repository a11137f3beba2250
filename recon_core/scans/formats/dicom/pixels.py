"""Decoding a DICOM file's pixels. pydicom does it, but for the compressions that it lacks."""

import math
import zlib
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from recon_core.errors import InputError
from recon_core.scans.formats.dicom.geometry import EXPORT, frame_count
from recon_core.scans.limits import check_shape

_JPEG = "1.2.840.10008.1.2.4."
_JPEG_CODECS = {"57": "jpegsof3", "70": "jpegsof3", "80": "jpegls", "81": "jpegls"}
"""By the end of their transfer syntax."""
_LOSSY = ("50", "51", "81")
_RLE = "1.2.840.10008.1.2.5"
_DEFLATED_FRAMES = "1.2.840.10008.1.2.8.1"
_START_OF_FRAME = (0xC0, 0xC1, 0xC2, 0xC3, 0xF7)
"""The markers of JPEG and JPEG-LS after which a picture's size stands."""


def is_lossy(file: Any) -> bool:
    return _syntax(file).removeprefix(_JPEG) in _LOSSY


def decoded_size(file: Any) -> int:
    """In bytes."""
    names = ("NumberOfFrames", "SamplesPerPixel", "Rows", "Columns")
    values = math.prod(int(file.get(name) or 1) for name in names)
    return values * math.ceil((file.get("BitsAllocated") or 8) / 8)


def pixels_of(file: Any) -> np.ndarray:
    """As [frame, row, column], with a last axis of colours if it has any."""
    from pydicom.encaps import generate_frames

    if "PixelData" not in file:
        raise InputError(f"This DICOM file holds no pixels, or is truncated. {EXPORT}")
    shape: tuple[int, ...] = (frame_count(file), file.Rows, file.Columns)
    if file.get("SamplesPerPixel") == 3:
        shape += (3,)
    check_shape(shape, math.ceil(file.BitsAllocated / 8))
    try:
        decode = _own_decoder(file)
        if decode is None:
            return file.pixel_array.reshape(shape)
        frames = generate_frames(file.PixelData, number_of_frames=shape[0])
        return _signed(file, np.array([decode(file, packed) for packed in frames]).reshape(shape))
    except (RuntimeError, NotImplementedError, zlib.error) as error:
        raise InputError(
            f"This DICOM file's compression cannot be decoded, or is damaged. {EXPORT}"
        ) from error


def _syntax(file: Any) -> str:
    from pydicom.uid import ImplicitVRLittleEndian

    if "TransferSyntaxUID" not in file.file_meta:
        file.file_meta.TransferSyntaxUID = ImplicitVRLittleEndian
    return str(file.file_meta.TransferSyntaxUID)


def _own_decoder(file: Any) -> Callable[[Any, bytes], np.ndarray] | None:
    syntax = _syntax(file)
    if syntax == _DEFLATED_FRAMES:
        return _inflated
    if syntax == _RLE and file.BitsAllocated == 1:
        return _bit_runs
    codec = _JPEG_CODECS.get(syntax.removeprefix(_JPEG))
    return partial(_jpeg, codec) if codec else None


def _inflated(file: Any, packed: bytes) -> np.ndarray:
    size = decoded_size(file) // frame_count(file)
    plain = zlib.decompressobj(-zlib.MAX_WBITS).decompress(packed, size)
    if file.BitsAllocated == 1:
        return _bits(file, plain)
    return np.frombuffer(plain, f"<u{file.BitsAllocated // 8}")


def _bit_runs(file: Any, packed: bytes) -> np.ndarray:
    import imagecodecs

    start = int.from_bytes(packed[4:8], "little")
    room = file.Rows * file.Columns + 128
    try:
        plain = imagecodecs.packbits_decode(packed[start:], out=room)
    except RuntimeError:  # A zero may pad the runs to an even length.
        plain = imagecodecs.packbits_decode(packed[start:-1], out=room)
    return _bits(file, bytes(plain))


def _bits(file: Any, plain: bytes) -> np.ndarray:
    """Writers differ: some pack eight pixels into a byte, and some give each its own."""
    count, values = file.Rows * file.Columns, np.frombuffer(plain, np.uint8)
    if len(values) >= count:
        return (values[:count] > 0).view(np.uint8)
    return np.unpackbits(values, bitorder="little")[:count]


def _jpeg(codec: str, file: Any, packed: bytes) -> np.ndarray:
    import imagecodecs

    # A frame states its own size, which the limits have not seen.
    if _jpeg_size(packed) != (file.Rows, file.Columns):
        raise RuntimeError("a frame has another size than its file")
    return getattr(imagecodecs, f"{codec}_decode")(packed)


def _jpeg_size(packed: bytes) -> tuple[int, int] | None:
    """Its rows and columns. Each segment of the header is a marker, its length and its content."""
    at = 2
    while at + 9 <= len(packed) and packed[at] == 0xFF:
        marker = packed[at + 1]
        if marker in _START_OF_FRAME:
            return int.from_bytes(packed[at + 5 : at + 7]), int.from_bytes(packed[at + 7 : at + 9])
        is_filler = marker == 0xFF
        at += 1 if is_filler else 2 + int.from_bytes(packed[at + 2 : at + 4])
    return None


def _signed(file: Any, values: np.ndarray) -> np.ndarray:
    """If the values have a sign, it is extended from the highest stored bit."""
    if not file.get("PixelRepresentation"):
        return values
    sign_bit = 1 << (file.BitsStored - 1)
    stored = values.astype(np.int32 if file.BitsStored < 31 else np.int64) & (2 * sign_bit - 1)
    return (stored ^ sign_bit) - sign_bit

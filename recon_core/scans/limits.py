"""How large a file may be. Sizes are checked from the header, before anything is unpacked."""

import math
from collections.abc import Sequence

from recon_core.errors import InputError

MAX_BYTES = 1_200_000_000
"""The limit for a file, and for its unpacked contents. A 512³ volume of doubles takes 1.07 GB."""
MAX_VOXELS = 300_000_000
MAX_SLICE_PIXELS = 80_000_000
MAX_SLICES = 10_000
MAX_ARRAYS = 1000
MAX_FILES = 20_000
MAX_JSON_BYTES = 100_000_000
MAX_TEXT_BYTES = 300_000_000
MAX_CELLS = 30_000_000

CROP = "Crop it to the tumour or save one slice."


def check_bytes(count: int) -> None:
    if count > MAX_BYTES:
        raise InputError(
            f"The file is too large: it holds more than the limit of {MAX_BYTES / 1e9:g} GB. {CROP}"
        )


def check_shape(shape: Sequence[int], item_size: int = 1) -> int:
    """Refuse an array that is too large. Returns its size in bytes."""
    sizes = [int(size) for size in shape]
    written = " × ".join(map(str, sizes[:8]))
    if min(sizes, default=0) < 1:
        raise InputError(f"The image is empty: its size is {written or 0}. Export it again.")
    if math.prod(sizes) > MAX_VOXELS or math.prod(sorted(sizes)[-2:]) > MAX_SLICE_PIXELS:
        raise InputError(
            f"The image is too large: {written}, where the limits are {MAX_SLICE_PIXELS // 10**6} "
            f"million pixels a slice and {MAX_VOXELS // 10**6} million voxels. {CROP}"
        )
    check_bytes(math.prod(sizes) * item_size)
    return math.prod(sizes) * item_size


def check_count(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise InputError(
            f"The file has too many {what}: the limit is {limit}. Save only the ones you need."
        )

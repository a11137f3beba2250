"""The maps of earlier iterates, packed so that a long run stays small."""

import math
import zlib
from typing import NamedTuple, Self

import numpy as np

from recon_core.errors import InputError
from recon_core.inverse.iterate import MAPS


class PackedMaps(NamedTuple):
    """The four maps of one iterate, as deflated 8-bit levels centred on zero."""

    levels: bytes
    scales: tuple[float, ...]
    """The value of one level, for each map."""
    shape: tuple[int, ...]
    stride: int = 1
    """Only every `stride`-th pixel is kept."""

    @classmethod
    def pack(cls, maps: np.ndarray, stride: int) -> Self:
        shape = maps.shape[1:]
        maps = np.nan_to_num(maps.astype(np.float32), posinf=0, neginf=0)
        scales = np.abs(maps).max(axis=tuple(range(1, maps.ndim)), keepdims=True) / np.float64(127)
        if stride > 1:
            kept = (np.minimum(np.arange(0, n, stride) + stride // 2, n - 1) for n in shape)
            maps = maps[:, *np.ix_(*kept)]
        levels = np.rint(maps / np.where(scales > 0, scales, 1))
        deflated = zlib.compress(levels.astype(np.int8).tobytes(), 1)
        return cls(deflated, tuple(scales.ravel().tolist()), shape, stride)

    def unpack(self) -> np.ndarray:
        kept = len(MAPS), *(math.ceil(n / self.stride) for n in self.shape)
        # The length is bounded, because the maps may come from someone else's file.
        try:
            raw = zlib.decompressobj().decompress(self.levels, math.prod(kept))
            levels = np.frombuffer(raw, np.int8).reshape(kept)
        except (zlib.error, ValueError) as error:
            raise InputError("This run's earlier maps are damaged. Use another copy.") from error
        if self.stride > 1:
            for axis, count in enumerate(self.shape, 1):
                levels = levels.take(np.arange(count) // self.stride, axis)
        return levels * np.array(self.scales, np.float32).reshape(-1, *[1] * len(self.shape))

"""An experiment and its history, in bounded memory."""

import copy
import math
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from recon_core.errors import InputError
from recon_core.inverse.experiment import Experiment, domain_of
from recon_core.inverse.iterate import MAPS, Iterate, with_scene
from recon_core.model import Domain, Mri
from recon_core.progress import Progress
from recon_core.scans.placement import Placement
from recon_core.scans.scan import Identity

HISTORY_BYTES = 48 * 2**20
"""When the earlier maps outgrow this, they all lose half their resolution."""


class Frame(NamedTuple):
    """The four maps of one iterate, as deflated 8-bit levels centred on zero."""

    levels: bytes
    scales: tuple[float, ...]
    """The value of one level, for each map."""
    shape: tuple[int, ...]
    stride: int = 1
    """Only every `stride`-th pixel is kept."""

    @classmethod
    def pack(cls, maps: np.ndarray, stride: int) -> Self:
        maps, shape = np.nan_to_num(maps.astype(np.float32), posinf=0, neginf=0), maps.shape[1:]
        scales = np.abs(maps).max(axis=tuple(range(1, maps.ndim)), keepdims=True) / np.float64(127)
        if stride > 1:
            kept = (np.minimum(np.arange(0, n, stride) + stride // 2, n - 1) for n in shape)
            maps = maps[:, *np.ix_(*kept)]
        levels = np.rint(maps / np.where(scales > 0, scales, 1))
        deflated = zlib.compress(levels.astype(np.int8).tobytes(), 1)
        return cls(deflated, tuple(scales.ravel().tolist()), shape, stride)

    def unpack(self) -> np.ndarray:
        kept = len(MAPS), *(-(-n // self.stride) for n in self.shape)
        # The length is bounded, because a frame may come from someone else's file.
        try:
            raw = zlib.decompressobj().decompress(self.levels, math.prod(kept))
            levels = np.frombuffer(raw, np.int8).reshape(kept)
        except (zlib.error, ValueError) as error:
            raise InputError("This run's earlier maps are damaged. Use another copy.") from error
        if self.stride > 1:
            for axis, count in enumerate(self.shape, 1):
                levels = levels.take(np.arange(count) // self.stride, axis)
        return levels * np.array(self.scales, np.float32).reshape(-1, *[1] * len(self.shape))


class Run:
    """Collects the iterates of an experiment. Only the last one is kept whole.

    `placement` says where the patch lies in the user's file. `source` records the files that
    were read, for the repeat command: it maps a field of the experiment ("measurement",
    "truth", "guess") to the file's name and the reader's choices, as in
    ``{"measurement": {"file": "lesion.nii.gz", "label": 3, "slice": 9, "fit": True}}``.
    Figures lie over `mri`.
    """

    def __init__(
        self,
        experiment: Experiment,
        placement: Placement | None = None,
        source: Mapping[str, Mapping[str, Any]] | None = None,
        mri: Mri | None = None,
    ) -> None:
        self.experiment = experiment
        self.placement = placement
        self.mri = mri
        self.identity: Identity | None = None
        """Of a DICOM source, while a SEG is exported. It is never saved."""
        self.source = {role: dict(choices) for role, choices in (source or {}).items()}
        self.last: Iterate | None = None
        """The latest iterate."""
        self.rows: list[dict[str, Any]] = []
        """For each iterate: index, seconds, misfit, step, stage, note and the metrics."""
        self.frames: list[Frame] = []
        self.restarts: list[int] = []
        """How many iterates there were each time the experiment was changed."""

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def restarting(self) -> bool:
        """Whether the experiment was changed after the last iterate."""
        return len(self) in self.restarts

    @property
    def finished(self) -> bool:
        """Whether the last iterate is the result."""
        return self.last is not None and self.last.stop is not None and not self.restarting

    @property
    def scale(self) -> float:
        """k: a length in the user's file is k times that length on the patch."""
        return self.placement.scale if self.placement else 1.0

    @property
    def domain(self) -> Domain:
        """Where the tumour grows, with its place in the patient if the run has a placement."""
        box, placed = domain_of(self.experiment), self.placement
        box = Domain(box.lengths, placed.scale, placed.grid) if placed else box
        return with_scene(replace(box, mri=self.mri), self.last.scene if self.last else None)

    def _repr_png_(self) -> bytes | None:
        return self.last._repr_png_(self.domain) if self.last else None

    def add(self, iterate: Iterate) -> None:
        """Keep the next iterate of the experiment."""
        stride = self.frames[-1].stride if self.frames else 1
        maps = np.stack([getattr(iterate, name) for name in MAPS])
        frames = [*self.frames, Frame.pack(maps, stride)]
        if sum(len(frame.levels) for frame in frames) > HISTORY_BYTES:
            frames = [Frame.pack(frame.unpack(), 2 * stride) for frame in frames]
        row = {
            "index": int(iterate.index),
            "seconds": float(iterate.seconds),
            "misfit": float(iterate.misfit),
            "step": None if iterate.step is None else float(iterate.step),
            "stage": iterate.stage,
            "note": iterate.note,
            **{name: float(value) for name, value in iterate.metrics.items()},
        }
        # One update of new lists: a signal or another thread never sees half an iterate.
        vars(self).update(frames=frames, rows=[*self.rows, row], last=iterate)

    def maps(self, index: int) -> dict[str, np.ndarray]:
        """phi_0, q_0, phi_T and q_T of `rows[index]`: exact for the last, else within 0.4%."""
        run = self.copy()
        if range(len(run))[index] == len(run) - 1:
            return {name: getattr(run.last, name) for name in MAPS}
        return dict(zip(MAPS, run.frames[index].unpack(), strict=True))

    def continue_with(self, experiment: Experiment) -> None:
        """Keep the history, and go on with another guess, method or setting."""
        source = {
            role: choices
            for role, choices in self.source.items()
            if getattr(experiment, role, None) is getattr(self.experiment, role, None)
        }
        restarts = sorted({*self.restarts, len(self)} - {0})
        vars(self).update(experiment=experiment, source=source, restarts=restarts)

    def advance(self, progress: Progress | None = None) -> Iterator[Iterate]:
        """Compute, add and yield the iterates that are still to come."""
        from recon_core.inverse.reconstruction import Reconstruction

        if self.finished:
            return
        start = {"after" if self.restarting else "resume": self.last}
        reconstruction = Reconstruction(self.experiment, progress, self.domain)
        for iterate in reconstruction.iterates(progress, **start):
            self.add(iterate)
            yield iterate

    def copy(self) -> Self:
        """A snapshot that later iterates leave alone. It shares their data, so it is cheap."""
        return copy.copy(self)

"""An experiment and its history, in bounded memory."""

import copy
import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np

from recon_core.errors import InputError
from recon_core.inverse.experiment import Experiment, domain_of
from recon_core.inverse.iterate import MAPS, Iterate, with_scene
from recon_core.model import Domain, Mri, outlined
from recon_core.progress import Progress
from recon_core.results.history import PackedMaps
from recon_core.scans.placement import Placement
from recon_core.scans.scan import Identity

HISTORY_BYTES = 48 * 2**20
"""When the earlier maps outgrow this, they all lose half their resolution."""


class Run:
    """Collects the iterates of an experiment. Only the last one is kept whole.

    `open_case` makes one from files. `metrics` and `summarise` give its result in the patient's
    units, while its iterates and `rows` are on the model's patch.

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
        _check_side(experiment, placement)
        self.experiment = experiment
        self.placement = placement
        self.mri = mri
        self.identity: Identity | None = None
        """Of a DICOM source, while a SEG is exported. It is never saved."""
        self.case_notes: tuple[str, ...] = ()
        """What was chosen in opening its case, beside the placement's notes. It is not saved."""
        self.source = {role: dict(choices) for role, choices in (source or {}).items()}
        self.last: Iterate | None = None
        """The latest iterate."""
        self.rows: list[dict[str, Any]] = []
        """For each iterate: index, seconds, misfit, step, stage, note and the metrics."""
        self.frames: list[PackedMaps] = []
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
        box = domain_of(self.experiment)
        if self.placement is not None:
            box = Domain(box.lengths, self.placement.scale, self.placement.grid)
        return with_scene(replace(box, mri=self.mri), self.last.scene if self.last else None)

    @property
    def metrics(self) -> dict[str, float]:
        """The last iterate's, with its sizes in the patient's units: area_0 and area_T in mm², or
        in 3D volume_0 and volume_T in mm³."""
        if self.last is None:
            return {}
        domain, metrics = self.domain, {}
        for name, value in self.last.metrics.items():
            if name in ("area_0", "area_T"):
                metrics[name.replace("area", domain.size_name)] = value * domain.size_factor
            else:
                metrics[name] = value
        return {name: float(value) for name, value in metrics.items()}

    def _repr_png_(self) -> bytes | None:
        return self.last._repr_png_(self.domain) if self.last else None

    def add(self, iterate: Iterate) -> None:
        """Keep the next iterate of the experiment."""
        stride = self.frames[-1].stride if self.frames else 1
        maps = np.stack([getattr(iterate, name) for name in MAPS])
        frames = [*self.frames, PackedMaps.pack(maps, stride)]
        if sum(len(frame.levels) for frame in frames) > HISTORY_BYTES:
            frames = [PackedMaps.pack(frame.unpack(), 2 * stride) for frame in frames]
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

    def outlined(self, origin: np.ndarray) -> np.ndarray:
        """The origin with its outline at ½. That of a faint density is at half its peak."""
        return origin if self.experiment.parameters.has_sharp_front else outlined(origin)

    def continue_with(self, experiment: Experiment) -> None:
        """Keep the history, and go on with another guess, method or setting."""
        _check_side(experiment, self.placement)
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
        reconstruction = Reconstruction(self.experiment, progress, self.domain)
        if self.restarting:
            iterates = reconstruction.iterates(progress, after=self.last)
        else:
            iterates = reconstruction.iterates(progress, resume=self.last)
        for iterate in iterates:
            self.add(iterate)
            yield iterate

    def finish(self, progress: Progress | None = None) -> Self:
        """Advance to the end, and return the run."""
        for _ in self.advance(progress):
            pass
        return self

    def copy(self) -> Self:
        """A snapshot that later iterates leave alone. It shares their data, so it is cheap."""
        return copy.copy(self)


def _check_side(experiment: Experiment, placement: Placement | None) -> None:
    """On a patch of another side, every size in the patient would come out wrong."""
    if placement is None or (placement.grid is None and placement.scale == 1):
        return
    if not math.isclose(experiment.numerics.side, placement.side, rel_tol=1e-6):
        raise InputError(
            f"The file was placed on a side of {placement.side:g} µm, but the experiment has one "
            f"of {experiment.numerics.side:g} µm. Give it Numerics(side=placement.side), or let "
            "open_case make the run."
        )

"""One visitor's workspace: the data, the run on it, and what the run controls do."""

import threading
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import param

from dashboards.settings import NO_SHAPE, PATIENT, SEARCH, STUDY, Settings, is_drawn, settings_of
from dashboards.work import solves
from dashboards.work.jobs import Job, Jobs
from dashboards.work.queue import FairQueue
from recon_core import Experiment, HindcastError, InputError, Run
from recon_core.inverse.concerns import assumed_doubling
from recon_core.inverse.iterate import Scene, with_scene
from recon_core.inverse.lesions import usual_preset
from recon_core.model import Domain, Mri, Parameters, Shape, Tumour, box_for, tumour_picture
from recon_core.model.sections import largest_section
from recon_core.model.surfaces import Surface
from recon_core.scans.placement import Placement
from recon_core.scans.scan import Identity, Scan

MAX_PINS = 6
ROLES = {
    "measurement": "the measurement, at time T",
    "truth": "the initial tumour, to grow and recover",
    "guess": "the initial guess",
    "sigma_measurement": "the measured nutrient σ",
    "p_measurement": "the measured tissue PSA p",
    "organ": "the gland, whose edge is a wall",
    "mri": "the MRI, for the maps to lie over",
    "earlier": "an earlier scan of the measured tumour",
}
"""What a file can be used as. The files of a series are "earlier_1" and so on."""
MAIN_ROLES = ("measurement", "truth")
ANATOMY = ("organ", "mri")
_INDEPENDENT_OF_DATA = ("upload", "section", "export", "checks")


class Loaded(NamedTuple):
    """A picture from a file, placed on the patch."""

    picture: Any
    """A `Tumour`, an `Earlier` or an `Mri`; or the serum PSA values of a series."""
    placement: Placement | None
    source: Mapping[str, Any]
    """The file's name and the reader's choices."""
    scan: Scan | None = None
    """A gland's whole file, for earlier scans to be aligned on."""
    surface: Surface | None = None
    """In 3D, all of a gland, of which the box holds only a part."""
    identity: Identity | None = None
    """Of a DICOM source, for the SEG that can be saved."""


class Workspace:
    """Used from the event loop alone. Views call its methods and read its state."""

    def __init__(self, settings: Settings, queue: FairQueue) -> None:
        self.settings = settings
        self.jobs = Jobs(queue)
        self.files: dict[str, Loaded] = {}
        self.data: Experiment | None = None
        """The experiment as it was when the data last changed; None if it is incomplete."""
        self.obstacle = ""
        """Why there is no `data`."""
        self.pins: tuple[Run, ...] = ()
        self.lesson_runs: tuple[Run, ...] = ()
        self.previous: Run | None = None
        """The run that was last pushed off the screen, so that a slip loses nothing."""
        self.replay: int | None = None
        """The iterate on show, or None to follow the latest."""
        self._point: tuple[float, ...] | None = None
        self._run: Run | None = None
        self._launched_with: dict[str, Any] = {}
        self._single_step = threading.Event()
        self._preset = "aggressive"
        self._read_data()
        settings.param.watch(self._settings_changed, list(settings.defaults()))

    @property
    def run(self) -> Run | None:
        """The latest snapshot of the run."""
        latest = self.jobs.result("run")
        return self._run if latest is None else latest

    @property
    def shown(self) -> int | None:
        """The index of the iterate on show."""
        if not (run := self.run):
            return None
        return len(run) - 1 if self.replay is None else min(self.replay, len(run) - 1)

    @property
    def scene(self) -> Scene | None:
        if (run := self.run) and run.last:
            return run.last.scene
        return getattr(self.jobs.result("problem"), "scene", None)

    @property
    def placement(self) -> Placement | None:
        loaded = self.files.get("measurement") or self.files.get("truth")
        return loaded.placement if loaded else None

    @property
    def source(self) -> dict[str, Mapping[str, Any]]:
        """The files' names and the reader's choices, as a `Run` takes them."""
        return {role: loaded.source for role, loaded in self.files.items() if loaded.source}

    @property
    def domain(self) -> Domain:
        """With the wall and the speed, once the solver has seen the data."""
        plane = (0, self.point[0]) if self.in_3d else None
        return with_scene(replace(self._box, mri=self.mri, plane=plane), self.scene)

    @property
    def in_3d(self) -> bool:
        return self._box.dimensions == 3

    @property
    def main_picture(self) -> Any:
        """The measurement or the truth, if it came from a file."""
        loaded = self.files.get("measurement") or self.files.get("truth")
        return loaded.picture if loaded else None

    @property
    def point(self) -> tuple[float, ...]:
        """Where a volume's three planes meet, as a share along each axis of its pictures."""
        if self._point is None:
            picture = tumour_picture(self.main_picture, "tumour", self._box, 48)
            self._point = tuple(largest_section(picture, axis) for axis in range(3))
        return self._point

    def move_point(self, shares: Mapping[int, float]) -> None:
        moved = (shares.get(axis, share) for axis, share in enumerate(self.point))
        self._point = tuple(min(max(float(share), 0.0), 0.999) for share in moved)

    @property
    def _box(self) -> Domain:
        return (
            self.placement.domain
            if self.placement
            else box_for(self.main_picture, self.settings.side)
        )

    @property
    def mri(self) -> Mri | None:
        return self.files["mri"].picture if "mri" in self.files else None

    @property
    def earlier(self) -> list[Loaded]:
        return [loaded for role, loaded in self.files.items() if role.startswith("earlier")]

    @property
    def doubling_days(self) -> float | None:
        """Any that the visitor has given."""
        return self.settings.doubling_days or self.settings.doubling_low

    @property
    def guess(self) -> Tumour | None:
        if "guess" in self.files:
            return self.files["guess"].picture
        return self.settings.guess if self.settings.guess.foci else None

    @property
    def phase(self) -> str:
        """One of idle, running, paused, stopped and finished."""
        if (job := self.jobs.get("run")) and job.active:
            return "paused" if job.paused else "running"
        if not (run := self.run):
            return "idle"
        return "finished" if run.finished else "stopped"

    @property
    def redirected(self) -> bool:
        """Whether the guess, the method or its stopping rule changed since the run started."""
        return self.run is not None and bool(self._changes())

    @property
    def sigma_l_is_usual(self) -> bool:
        return bool(self.settings.parameters().sigma_l == Parameters.preset(self._preset).sigma_l)

    def problem(self) -> Job[Any]:
        """The job whose result is the `Reconstruction` of the current data."""
        if self.data is None:
            raise InputError(self.obstacle)
        job = self.jobs.get("problem")
        if job is None or (job.result is None and not job.active):
            work = partial(solves.prepare, experiment=self.data, domain=self._box)
            return self.jobs.start("problem", work)
        job.resume()
        return job

    def experiment(self) -> Experiment:
        if self.data is None:
            raise InputError(self.obstacle)
        return replace(self.data, **self._search())

    def start(self, single_step: bool = False) -> None:
        placement = self.placement
        if placement and self.earlier:
            notes = (
                f"{scan.source.get('file')}: {note}"
                for scan in self.earlier
                if scan.placement and scan.placement is not placement
                for note in scan.placement.notes
            )
            placement = replace(placement, notes=(*placement.notes, *notes))
        run = Run(self.experiment(), placement, self.source, self.mri)
        self.reset()
        self._launch(run, single_step)

    def resume(self, single_step: bool = False) -> None:
        """Go on from the last iterate, with whatever was changed in the meantime."""
        run, job = self.run, self.jobs.get("run")
        if job and job.active and not self.redirected:
            self._set_single_step(single_step)
            self.problem()
            job.resume()
        elif not run or not run.last:
            self.start(single_step)
        elif self.redirected or not run.finished:
            last, run, experiment = run.last, run.copy(), self.experiment()
            if self.redirected:
                if "guess" not in self._changes() or experiment.guess is None:
                    experiment = replace(experiment, guess=last.phi_0)
                run.continue_with(experiment)
            self._launch(run, single_step)

    def pause(self) -> None:
        for name in ("run", "problem"):
            if job := self.jobs.get(name):
                job.pause()

    def stop(self) -> None:
        """End every solve, and keep what is on screen."""
        self._run = self.run
        self.jobs.drop("run")
        for job in self.jobs.busy():
            job.cancel()
        self.jobs.cancel("problem")

    def reset(self) -> None:
        if self.run and self.run not in self.lesson_runs:
            self.previous = self.run
        self.jobs.drop("run")
        self._run = self.replay = None
        if job := self.jobs.get("problem"):
            job.resume()

    def pin(self) -> None:
        if len(self.pins) >= MAX_PINS:
            raise InputError(f"{MAX_PINS} runs are pinned, which is the limit. Unpin one first.")
        if (run := self.run) and run not in self.pins:
            self.pins += (run,)

    def use(self, files: Mapping[str, Loaded], **values: Any) -> None:
        """Replace the files and change settings, as one change of the data."""
        main, self.files, before = self.main_picture, dict(files), self.data
        if self.main_picture is not main:
            self._point = None
        self.settings.param.update(**values)
        if self.data is before:
            self._read_data()

    def use_guess(self, guess: Loaded | Shape = NO_SHAPE) -> None:
        self.files.pop("guess", None)
        if isinstance(guess, Loaded):
            self.files["guess"] = guess
        self.settings.guess = guess if isinstance(guess, Shape) else NO_SHAPE

    def use_mri(self, loaded: Loaded) -> None:
        """It is only looked at, so the run goes on."""
        self.files["mri"] = loaded

    def set_window(self, **values: float) -> None:
        """Change the MRI's window or level."""
        if loaded := self.files.get("mri"):
            self.use_mri(loaded._replace(picture=replace(loaded.picture, **values)))

    @property
    def identity(self) -> Identity | None:
        main = self.files.get("measurement") or self.files.get("truth")
        return main.identity if main else None

    def as_shown(self) -> Run | None:
        """The run with the MRI that is on the page now, so that exports match it."""
        if run := self.run and self.run.copy():
            run.mri, run.identity = self.mri, self.identity
            run.source = {k: v for k, v in run.source.items() if k != "mri"}
            run.source |= {k: dict(v) for k, v in self.source.items() if k == "mri"}
        return run

    def lesion_defaults(self) -> dict[str, Any]:
        """The settings that undo what was set for one lesion."""
        defaults = self.settings.defaults()
        return {
            name: defaults[name]
            for name in (*PATIENT, *["days"] * bool(self.doubling_days or self.earlier))
        }

    def reopen(self, run: Run) -> None:
        """Put a saved or pinned run on the workspace, with its settings, ready to resume."""
        experiment = run.experiment
        files = {
            role: Loaded(picture, run.placement, run.source.get(role, {}))
            for role in ROLES
            if role != "earlier"
            and (picture := run.mri if role == "mri" else getattr(experiment, role)) is not None
            and (role == "measurement" or not is_drawn(picture))
        }
        for number, scan in enumerate(experiment.earlier, 1):
            source = run.source.get(f"earlier_{number}", {})
            files[f"earlier_{number}"] = Loaded(scan, run.placement, source)
        if experiment.psa_series:
            files["psa_series"] = Loaded(experiment.psa_series, None, {})
        values = settings_of(experiment, run.domain)
        for name, value in values.items():
            self.settings.checked(name, value)
        self._preset = usual_preset(run.domain, assumed_doubling(experiment), experiment.organ)
        self.use(files, **values)
        self.data, self.obstacle = experiment, ""
        self._run, self._launched_with = run, self._search()

    def _search(self) -> dict[str, Any]:
        return {name: getattr(self.settings, name) for name in SEARCH} | {"guess": self.guess}

    def _changes(self) -> set[str]:
        def same(a: Any, b: Any) -> bool:
            return a is b or (np.ndarray not in (type(a), type(b)) and a == b)

        before = self._launched_with
        return {name for name, value in self._search().items() if not same(value, before[name])}

    def _launch(self, run: Run, single_step: bool) -> None:
        self._set_single_step(single_step)
        problem = self.problem()
        work = partial(solves.iterate, problem=problem, run=run, single_step=self._single_step)
        self._run, self._launched_with, self.replay = run.copy(), self._search(), None
        self.jobs.start("run", work, after=problem)

    def _set_single_step(self, single_step: bool) -> None:
        (self._single_step.set if single_step else self._single_step.clear)()

    def _settings_changed(self, *events: param.parameterized.Event) -> None:
        if self.data is None or any(event.name not in SEARCH + STUDY for event in events):
            self._read_data()

    def _follow_preset(self, organ: Tumour | None) -> None:
        """As the command would choose σ_l, unless the visitor has set it."""
        usual = self.sigma_l_is_usual
        self._preset = usual_preset(self._box, self.doubling_days, organ)
        if usual and not self.sigma_l_is_usual:
            self.settings.param.update(sigma_l=Parameters.preset(self._preset).sigma_l)

    def _read_data(self) -> None:
        self.reset()
        self.jobs.drop_all(keep=_INDEPENDENT_OF_DATA)
        pictures = {
            role: loaded.picture
            for role, loaded in self.files.items()
            if not role.startswith(("mri", "earlier"))
        }
        if self.earlier:
            pictures["earlier"] = tuple(loaded.picture for loaded in self.earlier)
        if "measurement" in self.files and self.placement and self.placement.slices:
            pictures["slices"] = self.placement.slices
        self._follow_preset(
            pictures.get("organ", self.settings.organ if self.settings.organ.foci else None)
        )
        try:
            self.data, self.obstacle = self.settings.experiment(pictures, self._box), ""
        except HindcastError as error:
            self.data, self.obstacle = None, str(error)

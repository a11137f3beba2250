"""What a visitor's settings and files amount to: the run that would start, and its problem."""

from dataclasses import replace
from functools import partial
from typing import Any

from dashboards.settings import SEARCH, Settings
from dashboards.work import solves
from dashboards.work.case import run_of, with_room
from dashboards.work.files import NO_FILES
from dashboards.work.jobs import Job, Jobs
from recon_core import Experiment, HindcastError, InputError, Parameters, Run
from recon_core.model import Domain, Tumour
from recon_core.model.phase_field import chosen_by_lesion


class Data:
    def __init__(self, settings: Settings, jobs: Jobs) -> None:
        self._settings, self._jobs = settings, jobs
        self.files = NO_FILES
        self.obstacle = ""
        """Why no run can start."""
        self._planned: Run | None = None
        self._default_threshold: dict[str, float] | None = chosen_by_lesion(Parameters())

    @property
    def experiment(self) -> Experiment | None:
        """As it was when the data last changed. None if there is an `obstacle`."""
        return None if self._planned is None else self._planned.experiment

    @property
    def box(self) -> Domain:
        """The patch, before the solver has found its wall and its speed."""
        patch = self.files.patch
        return patch.domain if patch else Domain.square(self._settings.side)

    @property
    def guess(self) -> Tumour | None:
        if "guess" in self.files:
            return self.files["guess"].value
        return self._settings.guess if self._settings.guess.foci else None

    @property
    def threshold_is_default(self) -> bool:
        """Whether what a lesion can choose is as these data do, and so follows when they change."""
        own = chosen_by_lesion(self._settings.parameters())
        return not own or own == self._default_threshold

    def plan(self) -> None:
        """Make the run anew from the settings and the files."""
        try:
            self.files = with_room(self._settings, self.files)
            run = run_of(self._settings, self.files, with_threshold=False)
            follows, chosen = self.threshold_is_default, chosen_by_lesion(run.experiment.parameters)
            self._default_threshold = chosen or self._default_threshold
            if follows:
                self._settings.param.update(chosen)
            if not self.threshold_is_default:
                run = run_of(self._settings, self.files)
            self._planned, self.obstacle = run, ""
        except HindcastError as error:
            self._planned, self.obstacle = None, str(error)

    def keep_threshold(self) -> None:
        """The next plan leaves every parameter as it is set."""
        self._default_threshold = None

    def adopt(self, run: Run) -> None:
        """Plan exactly this run, which may have settings that the page has no widget for."""
        self._planned, self.obstacle = run, ""

    def search(self) -> dict[str, Any]:
        """How the origin is to be sought now. These change without a new plan."""
        return {name: getattr(self._settings, name) for name in SEARCH} | {"guess": self.guess}

    def next_experiment(self) -> Experiment:
        return replace(self._require_plan().experiment, **self.search())

    def next_run(self) -> Run:
        planned = self._require_plan()
        # The plan's source of the measurement has any ADC map's too.
        source = {role: each for role, each in self.files.sources.items() if role != "adc"}
        source |= {role: each for role, each in planned.source.items() if role == "measurement"}
        run = Run(self.next_experiment(), planned.placement, source, self.files.mri)
        run.case_notes = planned.case_notes
        return run

    def problem(self) -> Job[Any]:
        """The job whose result is the `Reconstruction` of these data."""
        experiment, job = self._require_plan().experiment, self._jobs.get("problem")
        if job is None or (job.result is None and not job.active):
            work = partial(solves.prepare, experiment=experiment, domain=self.box)
            return self._jobs.start("problem", work)
        job.resume()
        return job

    def _require_plan(self) -> Run:
        if self._planned is None:
            raise InputError(self.obstacle)
        return self._planned

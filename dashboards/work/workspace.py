"""One visitor's workspace. It joins the parts of their work, and keeps those in step."""

from dataclasses import replace
from typing import Any

import param

from dashboards.describing import settings_of
from dashboards.settings import NO_SHAPE, PATIENT, SEARCH, STUDY, Settings
from dashboards.work.crosshair import Crosshair
from dashboards.work.data import Data
from dashboards.work.files import OpenFiles
from dashboards.work.jobs import Jobs
from dashboards.work.kept_runs import KeptRuns
from dashboards.work.queue import FairQueue
from dashboards.work.runner import Runner
from recon_core import Run
from recon_core.cases.inputs import Input
from recon_core.inverse.experiment import measured_fields
from recon_core.inverse.iterate import Scene, with_scene
from recon_core.model import Domain, Shape
from recon_core.model.catalogue import MODELS
from recon_core.model.shapes import magnified

_INDEPENDENT_OF_DATA = ("upload", "section", "export", "checks")
_OF_A_MODEL = (
    *("calibrated", "mask_threshold", "free_initial_fields", "other_truth", "coupling"),
    *("weight_sigma", "weight_p", "weight_psa", "psa_measurement"),
    *("elements", "time_step", "literal"),
)
"""The settings that mean something else, or nothing, under another model."""


class Workspace:
    """Used from the event loop alone. Views call its parts' methods and read their state."""

    def __init__(self, settings: Settings, queue: FairQueue) -> None:
        self.settings = settings
        self.jobs = Jobs(queue)
        self.kept = KeptRuns()
        self.data = Data(settings, self.jobs)
        self.runner = Runner(self.data, self.jobs, self.kept, lambda: settings.pace)
        self.crosshair = Crosshair(self.data)
        self._data_changed()
        settings.param.watch(self._settings_changed, list(settings.defaults()))

    @property
    def files(self) -> OpenFiles:
        return self.data.files

    @property
    def scene(self) -> Scene | None:
        run = self.runner.run
        if run and run.last:
            return run.last.scene
        return getattr(self.jobs.result("problem"), "scene", None)

    @property
    def domain(self) -> Domain:
        """With the wall and the speed, once the solver has seen the data."""
        plane = (0, self.crosshair.point[0]) if self.files.in_3d else None
        return with_scene(replace(self.data.box, mri=self.files.mri, plane=plane), self.scene)

    @property
    def in_patients_time(self) -> bool:
        """Whether the visitor has given a doubling time, a range of them or a series."""
        return bool(self.settings.doubling_days or self.settings.doubling_low or self.files.earlier)

    def use(self, files: OpenFiles, **values: Any) -> None:
        """Replace the files and change settings, as one change of the data."""
        before, self.data.files = self.data.experiment, files
        self.settings.param.update(**values)
        if self.data.experiment is before:
            self._data_changed()

    def use_guess(self, guess: Input | Shape = NO_SHAPE) -> None:
        if isinstance(guess, Input):
            self.data.files, self.settings.guess = self.files.with_input("guess", guess), NO_SHAPE
        else:
            self.data.files, self.settings.guess = self.files.without("guess"), guess

    def use_mri(self, mri: Input) -> None:
        """It is only looked at, so the run goes on."""
        self.data.files = self.files.with_input("mri", mri)

    def set_window(self, **values: Any) -> None:
        """Change the MRI's window or level."""
        if self.files.mri is not None:
            self.use_mri(replace(self.files["mri"], value=replace(self.files.mri, **values)))

    def lesion_defaults(self) -> dict[str, Any]:
        """The settings that undo what was set for one lesion."""
        names = (*PATIENT, "days") if self.in_patients_time else PATIENT
        return {name: self.settings.defaults(self.settings.model)[name] for name in names}

    def with_model(self, name: str) -> dict[str, Any]:
        """The settings that change along with the model."""
        settings = self.settings
        old, new = settings.defaults(settings.model), settings.defaults(name)
        values = {each: new[each] for each in _OF_A_MODEL}
        if settings.days == old["days"] and not self.files.earlier:
            values["days"] = new["days"]
        if MODELS[name].has_sharp_front:
            self.data.files = self.files.without("adc")
        if new["side"] != old["side"]:
            values |= {"side": new["side"], "tumour": new["tumour"]}
            # What was drawn on a file's patch would not lie on the file any more.
            factor = new["side"] / settings.side
            for each in ("guess", "organ") if self.files else ("guess", "organ", "tumour"):
                values[each] = (
                    NO_SHAPE if self.files else magnified(getattr(settings, each), factor)
                )
        for role, weight in (("sigma_measurement", "sigma"), ("p_measurement", "p")):
            if weight not in measured_fields(MODELS[name]()):
                self.data.files = self.files.without(role)
        if "psa" not in measured_fields(MODELS[name]()):
            self.data.files = replace(self.files, psa_series=())
        return values

    def as_shown(self) -> Run | None:
        """The run with the MRI that is on the page now, so that exports match it."""
        if not self.runner.run:
            return None
        run, files = self.runner.run.copy(), self.files
        run.mri = files.mri
        run.identity = files.main.identity if files.main else None
        run.source = {role: choices for role, choices in run.source.items() if role != "mri"}
        if "mri" in files.sources:
            run.source["mri"] = dict(files.sources["mri"])
        return run

    def set_up(self, run: Run, files: OpenFiles) -> None:
        """Take a run's settings and these files, so that the next run is the same."""
        values = settings_of(run.experiment, run.domain)
        for name, value in values.items():
            self.settings.checked(name, value, values["model"])
        ends = run.source.get("measurement", {}).get("adc_range") or (None, None)
        values |= dict(zip(("adc_low", "adc_high"), ends, strict=True))
        self.data.keep_threshold()
        self.use(files, **values)
        self.data.adopt(run)

    def reopen(self, run: Run) -> None:
        """Put a saved or pinned run on the workspace, ready to resume."""
        self.set_up(run, OpenFiles.of_run(run))
        self.runner.adopt(run)

    def _settings_changed(self, *events: param.parameterized.Event) -> None:
        only_search = all(event.name in SEARCH + STUDY for event in events)
        if self.data.experiment is None or not only_search:
            self._data_changed()

    def _data_changed(self) -> None:
        self.runner.reset()
        self.jobs.drop_all(keep=_INDEPENDENT_OF_DATA)
        self.data.plan()

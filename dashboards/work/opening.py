"""A file on its way in: uploaded, previewed with the visitor's choices, and then put to use."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from dashboards.presets import UNDER_TREATMENT
from dashboards.settings import NO_SHAPE
from dashboards.work.case_upload import OpenedCase
from dashboards.work.examples import example_files
from dashboards.work.files import NO_FILES, OpenFiles
from dashboards.work.guide import EXAMPLE_SETTINGS, NO_RANGE, Guide
from dashboards.work.timeline import Timeline
from dashboards.work.treatment import Treatment
from dashboards.work.uploads import Upload
from dashboards.work.workspace import Workspace
from recon_core import InputError
from recon_core.cases.inputs import ANATOMY, MAIN_ROLES, Input, Patch
from recon_core.model import Domain, recentred

if TYPE_CHECKING:
    from dashboards.work.previews import Preview, Request


class Opening:
    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self.upload = Upload(workspace.jobs)
        self.guide = Guide(workspace)
        self.timeline = Timeline(workspace)
        self.treatment = Treatment(workspace)
        self.expected = ""
        """What the next file is for, if a button asked for it."""
        self.request: Request | None = None
        """The latest file, and how it is to be read."""
        self.pending = False
        """Whether the next run is to use that file, which the maps do not show yet."""
        self.at_once = False
        """Whether to use it as soon as it is read."""
        self._waiting_run: bool | None = None

    @property
    def preview(self) -> Preview | None:
        return self._workspace.jobs.result("section")

    @property
    def obstacle(self) -> str:
        """Why the file cannot be used as it stands."""
        job = self._workspace.jobs.get("section")
        if job is None or job.active:
            return ""
        if self.preview is None:
            return job.error or "Its reading was stopped. Open it again."
        return self.preview.obstacle

    @property
    def patch(self) -> Patch:
        """The one that a further file would be put on."""
        patch = self._workspace.files.patch or Patch(self._workspace.data.box)
        return replace(patch, model=type(self._workspace.settings.parameters()))

    @property
    def awaited(self) -> str:
        """The name of the file that the next run is to use, if the maps do not show it yet."""
        if self.upload.name:
            return self.upload.name
        if self.upload.waiting_case is not None:
            return self.upload.waiting_case.name
        return self.request.name if self.pending and self.request else ""

    def expect(self, purpose: str) -> None:
        self.expected = purpose

    def read(self, request: Request, at_once: bool = False) -> None:
        from dashboards.work.previews import preview

        self.request, self.pending, self._waiting_run = request, True, None
        self.at_once = at_once
        self._workspace.jobs.start("section", partial(preview, request=request))

    def use_if_awaited(self) -> str:
        """A file that the guide asked for is used once it is read. Returns any view to show."""
        request, reading = self.request, self._workspace.jobs.active("section")
        if not (self.at_once and self.pending and request) or reading:
            return ""
        self.at_once = False
        if self.obstacle:
            return "open"
        self.use()
        return "reconstruct"

    def set_aside(self) -> None:
        """The visitor has turned to other data. The Open tab keeps its preview."""
        self.pending, self._waiting_run = False, None
        self.upload.discard()
        self.upload.waiting_case = None
        self._workspace.jobs.drop("upload")

    def start_run(self, single_step: bool = False) -> None:
        """Start on the file that was just opened, if there is one, and never on other data."""
        if self.upload.name:
            raise InputError(f"{self.upload.name} is still being read. Wait for its preview.")
        if self.upload.waiting_case is not None:
            raise InputError(self.upload.waiting_case.request)
        if self.pending and self._workspace.jobs.active("section"):
            self._waiting_run = single_step
            return
        if self.pending:
            self.use()
        self.guide.end()
        self._workspace.runner.start(single_step)

    def start_waiting_run(self) -> bool:
        """Start the run that was asked for during a preview, and say if it did."""
        if self._waiting_run is None or self._workspace.jobs.active("section"):
            return False
        single_step, self._waiting_run = self._waiting_run, None
        self.start_run(single_step)
        return True

    def use_case(self, case: OpenedCase) -> None:
        self._workspace.set_up(case.run, case.files)
        self.set_aside()
        self.guide.end()
        self.timeline.last_date = ""

    def use_example(self, in_3d: bool = False) -> None:
        self.set_aside()
        self.guide.end()
        settings = self._workspace.settings
        values = {**settings.afresh(settings.model), **EXAMPLE_SETTINGS}
        self._workspace.use(example_files(in_3d), **values | (NO_RANGE if in_3d else {}))

    def use_treated_example(self) -> None:
        self.set_aside()
        self.guide.end()
        self._workspace.use(NO_FILES, **{**self._workspace.settings.afresh(), **UNDER_TREATMENT})

    def use(self) -> None:
        workspace, request, found = self._workspace, self.request, self.preview
        assert request is not None
        if found is None or found.ready is None:
            raise InputError(f"{request.name} cannot be used yet. {self.obstacle}")
        if request.role in MAIN_ROLES:
            self._use_main(request.role, found.ready)
        elif not _is_same_patch(request.patch, self.patch):
            self.read(replace(request, patch=self.patch))
            raise InputError("The patch has changed since this preview. Check the new one.")
        elif request.role in ANATOMY:
            self._use_anatomy(request.role, found.ready)
        elif request.role == "guess":
            workspace.use_guess(found.ready)
        elif request.role == "earlier":
            if "measurement" not in workspace.files:
                raise InputError("Open the last scan first, as the measurement.")
            self.guide.end()
            self.timeline.add(found.ready)
        else:
            self._use_map(request.role, found.ready)
        self.pending, self.upload.waiting_case = False, None

    def _use_main(self, role: str, main: Input) -> None:
        assert main.patch is not None
        workspace, settings, box = self._workspace, self._workspace.settings, main.patch.domain
        # A patch that was cut to fit belongs to its file, and is as before once that is closed.
        is_own = box.dimensions == 3 or main.patch.follows_lesion
        is_for_other_model = main.patch.model.has_sharp_front != self.patch.model.has_sharp_front
        side = settings.side if is_own or is_for_other_model else box.longest
        tumour = recentred(settings.tumour, Domain.square(settings.side), Domain.square(side))
        values = {"side": side, "guess": NO_SHAPE, "tumour": tumour}
        if workspace.files.placement:
            values |= workspace.lesion_defaults()
        values["organ"] = NO_SHAPE
        if role == "measurement":
            values |= {"noise_percent": 0, "weight_sigma": 0, "weight_p": 0}
        self.timeline.last_date = ""
        workspace.use(OpenFiles({role: main}), **values)
        is_lesion = role == "measurement" and (box.scale != 1 or main.patch.follows_lesion)
        self.guide.go_to("organ" if is_lesion else "")

    def _use_anatomy(self, role: str, placed: Input) -> None:
        workspace = self._workspace
        if role == "mri":
            workspace.use_mri(placed)
        elif role == "adc":
            workspace.use(workspace.files.with_input(role, placed))
        else:
            workspace.use(workspace.files.with_input(role, placed), organ=NO_SHAPE)
        if self.guide.step == role:
            self.guide.advance()

    def _use_map(self, role: str, placed: Input) -> None:
        workspace = self._workspace
        if "measurement" not in workspace.files:
            raise InputError("Open the measured tumour first: a map goes with a measurement.")
        weight = f"weight_{role.removesuffix('_measurement')}"
        weights = {weight: getattr(workspace.settings, weight) or 1}
        workspace.use(workspace.files.with_input(role, placed), **weights)


def _is_same_patch(first: Patch, second: Patch) -> bool:
    return first.placement is second.placement and first.domain.lengths == second.domain.lengths

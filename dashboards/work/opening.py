"""A file on its way in: uploaded, previewed with the visitor's choices, and then put to use."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from dashboards.settings import NO_SHAPE
from dashboards.work.uploads import Upload
from dashboards.work.workspace import MAIN_ROLES, Workspace
from recon_core import InputError
from recon_core.model import recentred

if TYPE_CHECKING:
    from dashboards.work.previews import Preview, Request


class Opening:
    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self.upload = Upload(workspace.jobs)
        self.request: Request | None = None
        """The latest file, and how it is to be read."""
        self.pending = False
        """Whether the next run is to use that file, which the maps do not show yet."""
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
        if (found := self.preview) is None:
            return job.error or "Its reading was stopped. Open it again."
        if found.too_large:
            return "It is too large for the patch. Press Fit to the patch, in the Open tab."
        return found.obstacle

    def read(self, request: Request) -> None:
        from dashboards.work.previews import preview

        self.request, self.pending, self._waiting_run = request, True, None
        self._workspace.jobs.start("section", partial(preview, request=request))

    def set_aside(self) -> None:
        """The visitor has turned to other data. The Open tab keeps its preview."""
        self.pending, self._waiting_run = False, None
        self.upload.discard()
        self._workspace.jobs.drop("upload")

    def start_run(self, single_step: bool = False) -> None:
        """Start on the file that was just opened, if there is one, and never on other data."""
        if self.upload.name:
            raise InputError(f"{self.upload.name} is still being read. Wait for its preview.")
        if self.pending and self._workspace.jobs.active("section"):
            self._waiting_run = single_step
            return
        if self.pending:
            self.use()
        self._workspace.start(single_step)

    def start_waiting_run(self) -> bool:
        """Start the run that was asked for during a preview, and say if it did."""
        if self._waiting_run is None or self._workspace.jobs.active("section"):
            return False
        single_step, self._waiting_run = self._waiting_run, None
        self.start_run(single_step)
        return True

    def use(self) -> None:
        workspace, request, found = self._workspace, self.request, self.preview
        settings, domain = workspace.settings, workspace.domain
        assert request is not None
        if found is None or found.loaded is None or found.loaded.placement is None:
            raise InputError(f"{request.name} cannot be used yet. {self.obstacle}")
        role, loaded, placement = request.role, found.loaded, found.loaded.placement
        if role in MAIN_ROLES:
            tumour = recentred(settings.tumour, domain, placement.domain)
            values = {"side": placement.side, "guess": NO_SHAPE, "tumour": tumour}
            if role == "measurement":
                values |= {"noise_percent": 0, "weight_sigma": 0, "weight_p": 0}
            workspace.use({role: loaded}, **values)
        elif replace(placement.domain, grid=domain.grid) != domain:
            self.read(replace(request, domain=domain, frame=workspace.placement))
            raise InputError("The patch has changed since this preview. Check the new one.")
        elif role == "guess":
            workspace.use_guess(loaded)
        elif "measurement" in workspace.files:
            weight = f"weight_{role.removesuffix('_measurement')}"
            weights = {weight: getattr(settings, weight) or 1}
            workspace.use(workspace.files | {role: loaded}, **weights)
        else:
            raise InputError("Open the measured tumour first: σ and p go with a measurement.")
        self.pending = False

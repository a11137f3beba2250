"""Every download, and the command that repeats the run."""

from functools import partial
from html import escape

import panel as pn

from dashboards.parts.controls import widget
from dashboards.views import View
from dashboards.work.jobs import Job
from recon_core import Run
from recon_core.exports import EXPORTS, Export, repeat_command
from recon_core.results import past, summary

_ABOUT_THE_REPORT = "The report has the result above with all its assumptions, and its figures."


class SaveView(View):
    def build(self) -> None:
        self._buttons = [
            self.controls.button(export.title, partial(self._download, export), width=250)
            for export in EXPORTS.values()
        ]
        self.slots = {"downloads": widget(pn.FlexBox, objects=self._buttons, gap="8px")}

    def refresh(self) -> None:
        workspace, files = self.workspace, self.workspace.files
        has_identity = files.main is not None and files.main.identity is not None
        maps = past.probability_maps(workspace.runner.run) if workspace.runner.run else {}
        for button, (kind, export) in zip(self._buttons, EXPORTS.items(), strict=True):
            has_map = export.needs_probability in ("", *maps)
            fits_the_data = has_map and (files.in_3d or not export.needs_volume)
            button.visible = fits_the_data and (has_identity or not export.needs_identity)
            is_planned = kind == "case" and workspace.data.experiment is not None
            has_content = bool(workspace.runner.run) or is_planned
            button.disabled = not has_content or self.jobs.active("export")
        if self.changed("run", workspace.runner.run, files.mri):
            run = workspace.as_shown()
            words = "There is no result yet, so only the case can be saved. Press Reconstruct."
            if run:
                words = _ABOUT_THE_REPORT if run.finished else summary.outcome(run)
            command = f"<pre>{escape(repeat_command(run))}</pre>" if run else ""
            self.write(outcome=escape(words), command=command)

    def _download(self, export: Export) -> None:
        run = self.workspace.as_shown() or self.workspace.data.next_run()
        self.jobs.start("export", partial(_render, export=export, run=run))


def _render(job: Job[tuple[str, bytes]], export: Export, run: Run) -> tuple[str, bytes]:
    job.progress(f"Writing {export.file_name}", 0.5)
    return export.file_name, export.render(run)

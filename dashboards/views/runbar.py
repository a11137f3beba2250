"""The run controls, whose data they act on, what is being computed, and what the run has to say."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from html import escape
from typing import Any

from dashboards.parts.verdict import verdict_html
from dashboards.views import View
from dashboards.wording import data_name, start_name
from dashboards.work.files import ROLES
from recon_core import InputError
from recon_core.results import summary
from recon_core.results.verdict import Verdict, before_result, verdict_of

_ITERATING = (
    "Each iteration grows φ₀ to day T, compares it with the measurement, runs the error back in "
    "time as the adjoint q, and corrects φ₀."
)
_FIRST_STEPS = (
    '<ol class="steps">'
    "<li><b>Choose a tumour.</b> Keep this one, draw on the first map, or open your own.</li>"
    "<li><b>Choose the time T.</b> It is grown that long, and then measured.</li>"
    "<li><b>Press Reconstruct.</b> Its origin is found from the measurement alone.</li>"
    "</ol>"
)


class RunbarView(View):
    def build(self) -> None:
        self.slots = {}
        self.controls.on("pace", self._choose_pace)
        actions: dict[str, Callable[[], None]] = {
            "reconstruct": self._reconstruct,
            "pause": self._pause_or_resume,
            "step": self._step,
            "stop": self.workspace.runner.stop,
            "reset": self.workspace.runner.reset,
            "pin": self._pin,
            "leave": self.lessons.leave,
            "discard": self.opening.set_aside,
            "example": self._example,
            "example_3d": partial(self._example, True),
            "example_treated": self._treated_example,
        }
        for name, action in actions.items():
            self.controls.on_press(name, action)

    def refresh(self) -> None:
        workspace, bridge, opening = self.workspace, self.bridge, self.opening
        phase, busy = workspace.runner.phase, self.jobs.busy()
        over = phase == "finished" and not workspace.runner.search_has_changed
        bridge.update(
            "enabled",
            reconstruct=True,
            pause=phase != "idle" and not over,
            step=not over,
            stop=bool(busy) or phase == "paused",
            reset=phase != "idle",
            pin=bool(workspace.runner.run) and workspace.runner.run not in workspace.kept.pins,
        )
        job = self.jobs.get("run") if phase == "running" else (busy[-1] if busy else None)
        doing, fraction = job.activity() if job else ("", 0.0)
        words = [f"<b>{'Ready' if phase == 'idle' else phase.title()}</b>"]
        run = workspace.runner.run
        if run and run.last:
            words += [f"iteration {run.last.index}", f"{run.last.seconds:.1f} s"]
            if phase == "running":
                words.append(summary.time_left(run.last))
        awaited = opening.awaited
        bridge.update("flags", pending=bool(awaited))
        self.write(
            pause="Pause" if phase in ("idle", "running") or over else "Resume",
            data=f"Next run: <b>{escape(awaited)}</b>" if awaited else f"Data: <b>{self._data}</b>",
            status=f'<div class="line">{" · ".join(filter(None, [*words, escape(doing)]))}</div>'
            '<div class="bar" role="progressbar" aria-label="Progress of the solve" '
            f'aria-valuenow="{100 * fraction:.0f}"><div style="width:{fraction:.0%}"></div></div>',
            verdict=self._about_file(escape(awaited)) if awaited else self._verdict(),
        )
        bridge.update("values", pace=f"{self.settings.pace:g}")
        lesson = self.lessons.lesson
        if lesson:
            self.write(lesson=f"<b>{lesson.title}.</b> {lesson.text} <b>{self.lessons.finding}</b>")

    @property
    def _data(self) -> str:
        data = self.workspace.data.experiment
        return "none" if data is None else escape(data_name(data, self.workspace.files.sources))

    def _about_file(self, name: str) -> str:
        opening = self.opening
        if opening.upload.waiting_case and not opening.upload.name:
            words = f"<b>{escape(opening.upload.waiting_case.request)}</b>"
        elif opening.upload.name or opening.request is None:
            words = f"Reading {name}…"
        elif opening.obstacle:
            why = escape(opening.obstacle)
            words = f'<span class="warning">{name} cannot be used yet. {why}</span>'
        else:
            words = f"Press <b>Reconstruct</b> to use {name} as {ROLES[opening.request.role]}."
        return f"{words} Until then, the other tabs show: {self._data}."

    def _verdict(self) -> str:
        workspace, runner = self.workspace, self.workspace.runner
        run, phase, problem = runner.run, runner.phase, self.jobs.get("problem")
        try:
            experiment = workspace.data.next_experiment()
        except InputError as obstacle:
            return verdict_html(Verdict(warnings=(str(obstacle),)))
        if problem and problem.error and not run:
            return verdict_html(Verdict(warnings=(problem.error,)))
        lead = ""
        if runner.search_has_changed:
            first = "After a pause, " if phase == "running" else ""
            lead = f"<p><b>{first}Resume goes on from here with your changes.</b></p>"
        if not run:
            verdict = before_result(experiment, workspace.scene, workspace.domain)
            return verdict_html(verdict, self._first_words(ended=run is not None))
        verdict = verdict_of(run, runner.shown)
        if not run.finished:
            # The status line says that it has not finished, and what to press.
            warnings = tuple(each for each in verdict.warnings if each != summary.outcome(run))
            verdict = replace(verdict, warnings=warnings)
        if phase == "running":
            step = next(iter(verdict.computation), _ITERATING)
            return verdict_html(replace(verdict, computation=()), lead, trail=escape(step))
        return verdict_html(verdict, lead)

    def _first_words(self, ended: bool) -> str:
        """Before there is an iterate."""
        if self.workspace.runner.phase != "idle":
            return f"<p>{_ITERATING}</p>"
        if ended:
            fact = "<b>The run ended before its first iterate, with no result.</b>"
            return f"<p>{fact} {self._invitation()}</p>"
        is_new = not self._visit.has_work and self.workspace.data.guess is None
        return (
            _FIRST_STEPS
            if is_new and not self.settings.treatment
            else f"<p>{self._invitation()}</p>"
        )

    def _invitation(self) -> str:
        days = "1 day" if self.settings.days == 1 else f"{self.settings.days:g} days"
        given = f"The tumour φ₀ is grown for {days}, and measured as φ<sub>T</sub>."
        if "measurement" in self.workspace.files:
            given = f"Your file is taken to show the tumour {days} after its origin."
        if self.workspace.files.earlier and self.settings.fit_speed:
            given += " The speed is fitted to the earlier scans."
        start = start_name(self.workspace.data.guess)
        return f"{given} Press <b>Reconstruct</b> to find the origin φ₀, starting from {start}."

    def _reconstruct(self, single_step: bool = False) -> None:
        bridge, opening = self.bridge, self.opening
        bridge.tell("")
        try:
            opening.start_run(single_step)
        except InputError:
            bridge.view = "open" if opening.pending else bridge.view
            raise
        stays = (
            bridge.view == "compare"
            or (bridge.view == "time" and (self.workspace.files.earlier or self.settings.treatment))
            or (bridge.view == "time" and opening.treatment.compares)
            or (single_step and bridge.view != "open")
        )
        if not (stays or opening.pending):
            bridge.view = "reconstruct"

    def _example(self, in_3d: bool = False) -> None:
        self.opening.use_example(in_3d)
        self._reconstruct()

    def _treated_example(self) -> None:
        self.opening.use_treated_example()
        self.bridge.view = "time"
        self._reconstruct()

    def _step(self) -> None:
        if self.workspace.runner.phase == "idle" or self.opening.pending:
            self._reconstruct(single_step=True)
        else:
            self.workspace.runner.resume(single_step=True)

    def _pause_or_resume(self) -> None:
        if self.workspace.runner.phase == "running":
            self.workspace.runner.pause()
        else:
            self.opening.set_aside()
            self.workspace.runner.resume()
            if self.bridge.view in ("guess", "open"):
                self.bridge.view = "reconstruct"

    def _choose_pace(self, choice: dict[str, Any]) -> None:
        self.settings.pace = self.settings.checked("pace", float(choice["value"]))

    def _pin(self) -> None:
        self.workspace.kept.pin(self.workspace.runner.run)
        self.bridge.tell("Pinned. The Compare tab overlays pinned runs.", error=False)

"""The run controls, whose data they act on, what is being computed, and what the run has to say."""

import math
from collections.abc import Callable
from functools import partial
from html import escape

from dashboards.views import View
from dashboards.wording import data_name, start_name
from dashboards.work.files import ROLES
from recon_core import InputError, Run
from recon_core.inverse.iterate import SeriesFit, Stop
from recon_core.results import past, summary
from recon_core.results.seeds import seed_sentences
from recon_core.results.treatment import erased_sentences

_ITERATING = (
    "Each iteration grows φ₀ to day T, compares it with the measurement, runs the error back in "
    "time as the adjoint q, and corrects φ₀."
)


class RunbarView(View):
    def build(self) -> None:
        self.slots = {}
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
        workspace, run, shown = (
            self.workspace,
            self.workspace.runner.run,
            self.workspace.runner.shown,
        )
        try:
            experiment = workspace.data.next_experiment()
        except InputError as obstacle:
            return f'<span class="warning">{escape(str(obstacle))}</span>'
        problem = self.jobs.get("problem")
        if problem and problem.error and not run:
            return f'<span class="warning">{escape(problem.error)}</span>'
        if self.opening.guide.step and workspace.runner.phase == "idle":
            found = workspace.scene.notes if workspace.scene else ()
            return " ".join([self._invitation(), *(f"<i>{escape(note)}</i>" for note in found)])
        words = [self._invitation() if workspace.runner.phase == "idle" else _ITERATING]
        if run is not None and not run and workspace.runner.phase == "idle":
            words.insert(0, "<b>The run ended before its first iterate, with no result.</b>")
        if run and shown is not None:
            notes = [escape(entry["note"]) for entry in run.rows[: shown + 1] if entry["note"]]
            words = notes[-1:] or (words if workspace.runner.phase == "running" else [])
            if workspace.runner.phase != "running":
                words.insert(0, _result(run, shown, workspace.runner.phase))
            if workspace.runner.search_has_changed:
                first = "After a pause, " if workspace.runner.phase == "running" else ""
                words.insert(0, f"<b>{first}Resume goes on from here with your changes.</b>")
        cautions = summary.cautions(
            run.experiment if run else experiment, workspace.scene, workspace.domain
        )
        if workspace.domain.fitted_speed:
            # Until the result gives it with its interval, the figure is only where the fit starts.
            cautions = [each for each in cautions if each != workspace.domain.assumption]
        elif workspace.scene and workspace.domain.assumption:
            tone = "warning" if workspace.domain.time_scale == 1 else ""
            words.insert(1, f'<span class="{tone}">{escape(cautions.pop(0))}</span>')
        return " ".join([*words, *(f"<i>{escape(caution)}</i>" for caution in cautions)])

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

    def _pin(self) -> None:
        self.workspace.kept.pin(self.workspace.runner.run)
        self.bridge.tell("Pinned. The Compare tab overlays pinned runs.", error=False)


def _result(run: Run, shown: int, phase: str) -> str:
    """What the iterate on show has found, and whether that is the end of it."""
    row, stop = run.rows[shown], run.last.stop if run.last and run.finished else None
    score = f", with a Dice of {row['dice_0']:.3f} against the truth" if "dice_0" in row else ""
    covers = f"covers {past.size_text(row['area_0'] * run.domain.size_factor, run.domain)}{score}."
    if shown < len(run) - 1:
        return f"<b>At iterate {shown} the origin {covers}</b>"
    if stop is None:
        return (
            f"<b>{phase.title()} at iterate {shown}, unfinished. So far the origin {covers}</b> "
            f"Grown to day T, it has a Dice of {row['dice_T']:.3f}."
        )
    if run.last and run.last.series:
        return _series_result(run, run.last.series, stop, covers)
    if not stop.explained:
        return f'<span class="warning">Not explained.</span> {escape(stop.message)}'
    others = " ".join(past.speed_sentences(run))
    origin = " ".join([*seed_sentences(run), *past.faintness_sentences(run)])
    ending = escape(f"{origin} {others or stop.message}".lstrip())
    return f"<b>The origin {covers}</b> {ending} {_resolution(run)}"


def _resolution(run: Run) -> str:
    """After the key to its lines on the map."""
    key = f'<i class="key" style="color:{past.RESOLUTION_COLOUR}"></i>'
    if run.last is None or run.last.resolution is None:
        key = ""
    band = "".join(key + escape(sentence) for sentence in past.resolution_sentences(run))
    return " ".join([band, *map(escape, erased_sentences(run))])


def _series_result(run: Run, series: SeriesFit, stop: Stop, covers: str) -> str:
    if run.domain.time_scale == math.inf:
        words = [f'<span class="warning">{escape(stop.message)}</span>']
        if series.days.size:
            words += [f"<b>The origin {covers}</b>", *map(escape, past.series_sentences(run))]
        return " ".join([*words, _resolution(run)])
    first, *others = map(escape, past.series_sentences(run))
    scores = ", ".join(f"{scan.dice:.2f}" for scan in series.scans)
    words = [f"<b>The origin {covers} {first}</b>", *others, f"Dice with the scans: {scores}."]
    words.append(_resolution(run))
    if not stop.explained:
        words.insert(1, f'<span class="warning">{summary.doubt(run)}</span>')
    return " ".join(words)

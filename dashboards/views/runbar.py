"""The run controls, what is being computed, and what the run has to say."""

from functools import partial
from html import escape

from dashboards.parts.controls import row, text
from dashboards.views import Desk, View
from recon_core.inverse.iterate import Stop
from recon_core.io import summary
from recon_core.run import Run

_INVITATION = "Press <b>Reconstruct</b> to find the origin φ₀ from that measurement alone."
_ITERATING = (
    "Each iteration grows φ₀ to day T, compares it with the measurement, runs the error back in "
    "time as the adjoint q, and corrects φ₀."
)


class RunbarView(View):
    def __init__(self, desk: Desk) -> None:
        super().__init__(desk)
        bench, button = self.bench, self.controls.button
        self._start = button("Reconstruct", self._reconstruct, primary=True, width=118)
        self._pause = button("Pause", self._pause_or_resume, width=78)
        self._step = button("Step", partial(bench.resume, single_step=True))
        self._stop = button("Stop", bench.stop)
        self._reset = button("Reset", bench.reset)
        self._pin = button("Pin", self._pin_run)
        self._status, self._verdict, self._lesson = text(), text(), text()
        desk.bridge.handlers["leave"] = self.controls.guarded(lambda _message: desk.tutor.leave())
        buttons = self._start, self._pause, self._step, self._stop, self._reset, self._pin
        self.slots = {
            "buttons": row(*buttons, gap="6px"),
            "status": self._status,
            "verdict": self._verdict,
            "lesson": self._lesson,
        }

    def refresh(self) -> None:
        bench, tutor = self.bench, self.desk.tutor
        phase, busy = bench.phase, bench.jobs.busy()
        over = phase == "finished" and not bench.redirected
        self._pause.label = "Pause" if phase in ("idle", "running") or over else "Resume"
        self._pause.disabled = phase == "idle" or over
        self._step.disabled = over
        self._stop.disabled = not busy and phase != "paused"
        self._reset.disabled = phase == "idle"
        self._pin.disabled = not bench.run or bench.run in bench.pins

        job = bench.jobs.get("run") if phase == "running" else (busy[-1] if busy else None)
        doing, fraction = job.activity() if job else ("", 0.0)
        words = ["Ready" if phase == "idle" else phase.title()]
        if (run := bench.run) and run.last:
            words += [f"iteration {run.last.index}", f"{run.last.seconds:.1f} s"]
        line = " · ".join([f"<b>{words[0]}</b>", *words[1:], *filter(None, [escape(doing)])])
        self._status.object = (
            f'<div class="line">{line}</div><div class="bar" role="progressbar" '
            f'aria-label="Progress of the solve" aria-valuenow="{100 * fraction:.0f}">'
            f'<div style="width:{fraction:.0%}"></div></div>'
        )
        self._verdict.object = self._words()
        if self.changed("lesson", tutor.key, tutor.finding) and (lesson := tutor.lesson):
            self._lesson.object = f"<b>{lesson.title}.</b> {lesson.text} <b>{tutor.finding}</b>"

    def _words(self) -> str:
        bench, run, shown = self.bench, self.bench.run, self.bench.shown
        if bench.obstacle:
            return f'<span class="warning">{escape(bench.obstacle)}</span>'
        words = [self._invitation() if bench.phase == "idle" else _ITERATING]
        if run and run.last and shown is not None:
            notes = [entry["note"] for entry in run.rows[: shown + 1] if entry["note"]]
            words = [escape(note) for note in notes[-1:]] or ([] if run.finished else words)
            if (stop := run.last.stop) and run.finished and shown == len(run) - 1:
                warning = f'<span class="warning">Not explained.</span> {escape(stop.message)}'
                words.insert(0, _outcome(run, stop) if stop.explained else warning)
            if bench.redirected:
                first = "After a pause, " if bench.phase == "running" else ""
                words.insert(0, f"<b>{first}Resume goes on from here with your changes.</b>")
        cautions = summary.cautions(run.experiment if run else bench.experiment(), bench.scene)
        return " ".join([*words, *(f"<i>{escape(caution)}</i>" for caution in cautions)])

    def _invitation(self) -> str:
        days = f"{self.settings.days:g} days"
        if "measurement" in self.bench.files:
            return f"Your file shows the tumour {days} after its origin. {_INVITATION}"
        return f"The tumour φ₀ is grown for {days}, and measured as φ<sub>T</sub>. {_INVITATION}"

    def _reconstruct(self) -> None:
        self.desk.bridge.tell("")
        self.bench.start()
        if self.desk.bridge.view != "compare":
            self.desk.bridge.view = "reconstruct"

    def _pause_or_resume(self) -> None:
        if self.bench.phase == "running":
            self.bench.pause()
        else:
            self.bench.resume()
            if self.desk.bridge.view == "guess":
                self.desk.bridge.view = "reconstruct"

    def _pin_run(self) -> None:
        self.bench.pin()
        self.desk.bridge.tell("Pinned. The Compare tab overlays pinned runs.", error=False)


def _outcome(run: Run, stop: Stop) -> str:
    last = run.rows[-1]
    score = f", with a Dice of {last['dice_0']:.3f} against the truth" if "dice_0" in last else ""
    area = last["area_0"] * run.scale**2
    return f"<b>The origin covers {area:.3g} mm²{score}.</b> {escape(stop.message)}"

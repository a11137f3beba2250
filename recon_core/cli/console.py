"""How a command speaks: results on stdout, all else on stderr."""

import json
import math
import os
import signal
import sys
import threading
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from recon_core import Cancelled
from recon_core.results.atomic import write_atomically

if TYPE_CHECKING:
    from recon_core.results.verdict import Verdict

_QUIET_SECONDS = 1.5
"""Notes and progress wait this long into the work, so that a refusal is the only line."""
_BAR = {"total": 1, "leave": False, "dynamic_ncols": True, "bar_format": "|{bar:10}| {desc}"}


class Console:
    """While it is entered, SIGTERM acts like Ctrl-C."""

    def __init__(self) -> None:
        self.status = 0
        """The exit status: 128 plus the signal's number after an interruption."""
        self.is_verbose = False
        self._holds_notes = False
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self._stdout = sys.stdout
        self._as_json = self._finished = self.interrupted = False
        self._started = time.perf_counter()
        self._lock = threading.RLock()
        self._waiting: list[str] = []
        self._headline = ""
        self._bar: Any = None
        self._next_draw = math.inf
        self._compiling: threading.Timer | None = None
        self._handlers: dict[int, Any] = {}

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                self._handlers[number] = signal.signal(number, self._interrupt)
        return self

    def __exit__(self, *_: object) -> None:
        self._end_compiling()
        for number, handler in self._handlers.items():
            signal.signal(number, handler)

    def _interrupt(self, number: int, _: object) -> None:
        self.status, self.interrupted = 128 + number, True
        # Inside the compiler's callbacks the exception is lost; `progress` then ends the work.
        sys.unraisablehook = lambda _: None
        raise KeyboardInterrupt

    @contextmanager
    def command(self, as_json: bool) -> Iterator[None]:
        """Keep whatever a library prints off stdout."""
        self._as_json = as_json
        with redirect_stdout(sys.stderr):
            yield

    def note(self, *texts: str) -> None:
        """Tell of choices that were made for the user."""
        self._remember(self.notes, "note", texts)

    def warn(self, *texts: str) -> None:
        """Tell of reasons to doubt the result."""
        self._remember(self.warnings, "warning", texts)

    def _remember(self, kept: list[str], kind: str, texts: Iterable[str]) -> None:
        with self._lock:
            for text in texts:
                if text not in self.notes + self.warnings:
                    kept.append(text)
                    self._waiting.append(f"{kind}: {text}")

    def hold_notes(self) -> None:
        """Until `conclude`, which lists them among the assumptions."""
        self._holds_notes = not self._as_json

    def conclude(self, verdict: "Verdict") -> None:
        """Say a result. A log of stderr keeps its warnings, but a terminal shows them once."""
        if not self._as_json:
            told = {f"note: {text}" for text in self._notes_in(verdict)}
            if self._stdout.isatty():
                told |= {f"warning: {text}" for text in verdict.warnings}
            self._waiting = [line for line in self._waiting if line not in told]
        self._holds_notes = False
        width = max(len(answer.label) for answer in verdict.answers) + 1
        for label, value, spread in verdict.answers:
            self.say(f"{label + ':':{width}} {value}" + (f"  ({spread})" if spread else ""))
        parts = {"Warnings": verdict.warnings, "Assumptions": verdict.assumptions}
        if self.is_verbose:
            parts["How it was computed"] = verdict.computation
        for title, sentences in parts.items():
            for line in ("", title, *(f"  - {each}" for each in sentences)) if sentences else ():
                self.say(line)
        self.say("")

    def _notes_in(self, verdict: "Verdict") -> list[str]:
        """The verdict may have one in shorter words."""
        said = (*verdict.warnings, *verdict.assumptions, *verdict.computation)
        return [note for note in self.notes if note.startswith(said)]

    def save(self, path: Path, content: bytes) -> None:
        write_atomically(path, content)
        self.say(f"Saved {path}")

    def say(self, text: str) -> None:
        """A line of the result for people; --json leaves it out."""
        self._flush()
        if not self._as_json:
            write(self._stdout, _printable(text) + "\n")

    def progress(self, activity: str, fraction: float) -> None:
        """The callback for a solve. In the solver's other threads it also ends the work."""
        if self.interrupted:
            raise Cancelled
        self._end_compiling()
        if activity.startswith("Compiling"):
            # No call comes until that is over. From a warm cache it is over before this shows.
            with self._lock:
                self._end_compiling()
                self._compiling = threading.Timer(2 * _QUIET_SECONDS, self._draw, [activity])
                self._compiling.start()
        elif self._next_draw == math.inf:
            self._next_draw = time.perf_counter() + _QUIET_SECONDS
        elif time.perf_counter() >= self._next_draw:
            self._draw(f"{self._headline}  {activity}".strip(), fraction)

    def headline(self, text: str) -> None:
        """How far the whole command has come. It stays in front of the progress bar."""
        first, self._headline = not self._headline, text.rstrip()
        if first or time.perf_counter() >= self._next_draw:
            self._draw(self._headline)

    def _end_compiling(self) -> None:
        if self._compiling is not None:
            self._compiling.cancel()

    def _draw(self, line: str, fraction: float = 0.0) -> None:
        """A terminal gets a bar that is redrawn, and a log a new line now and then."""
        with self._lock:
            if not all(map(self._is_held, self._waiting)):
                self._flush()
            self._next_draw = time.perf_counter() + (0.1 if sys.stderr.isatty() else 5.0)
            if not sys.stderr.isatty():
                return write(sys.stderr, _printable(line) + "\n")
            from tqdm import tqdm

            tqdm.set_lock(self._lock)  # Its own would start a process on some systems.
            self._bar = tqdm(**_BAR) if self._bar is None else self._bar
            self._bar.n = fraction
            self._bar.set_description_str(_printable(line))

    def _is_held(self, line: str) -> bool:
        return self._holds_notes and line.startswith("note: ")

    def _flush(self) -> None:
        with self._lock:
            if self._bar is not None:
                self._bar.close()
            held = list(filter(self._is_held, self._waiting))
            due = (text for text in self._waiting if text not in held)
            write(sys.stderr, "".join(f"{_printable(text)}\n" for text in due))
            self._bar, self._waiting = None, held

    def fail(self, text: str) -> None:
        self._waiting = [f"hindcast: {text}"]
        self._flush()

    def finish(self, result: Mapping[str, Any]) -> None:
        """Print the JSON object, if it was asked for and is still to come."""
        self._holds_notes = False
        self._flush()
        if self._as_json and not self._finished:
            seconds = time.perf_counter() - self._started
            whole = {**result, "seconds": seconds, "notes": self.notes, "warnings": self.warnings}
            write(self._stdout, json.dumps(_strict(whole), allow_nan=False) + "\n")
        self._finished = True


def _printable(text: str) -> str:
    """One line with no control character: names and notes may come from someone's file."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def write(stream: Any, text: str) -> None:
    """A stream that cannot carry a Greek letter gets a question mark, not an error."""
    encoding = getattr(stream, "encoding", None) or "utf-8"
    stream.write(text.encode(encoding, "replace").decode(encoding))
    stream.flush()


def _strict(value: Any) -> Any:
    """`value` in JSON's own types, with null for a number that is not finite."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return None if isinstance(value, float) and not math.isfinite(value) else value

"""Time `hindcast reconstruct` as a user runs it: a new process, from the file to the report."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import recon_core as hindcast


class Timed(NamedTuple):
    seconds: float
    first_iterate: float
    """Seconds until it was announced."""
    gigabytes: float
    result: dict[str, Any]
    """What --json printed."""
    run: hindcast.Run


def reconstruct(words: Sequence[str]) -> Timed:
    """A refusal is raised as an `InputError`."""
    command = [sys.executable, "-m", "recon_core.cli", "reconstruct", *words]
    command += ["--json", "--out", "run.npz", "--report", "report.html"]
    with tempfile.TemporaryDirectory() as folder:
        printed = Path(folder, "result.json")
        start, announced, line = time.perf_counter(), [], ""
        with printed.open("w") as output:
            process = subprocess.Popen(
                command, cwd=folder, stdout=output, stderr=subprocess.PIPE, text=True
            )
            for line in process.stderr or ():
                if line.startswith("iteration"):
                    announced.append(time.perf_counter() - start)
            _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        if status:
            raise hindcast.InputError(line.strip())
        peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
        run = hindcast.load_run(Path(folder, "run.npz"))
        return Timed(seconds, announced[0], peak / 1e9, json.loads(printed.read_text()), run)

"""Sets Hindcast up in .venv, next to this script, and runs it, on any system.

    python bootstrap.py                  open the app
    python bootstrap.py test [OPTIONS]   run the tests; OPTIONS, such as --quick, go to pytest
    python bootstrap.py COMMAND ...      any other `hindcast` command; try --help

hindcast.sh and hindcast.cmd only find a Python to run this with.
"""

from __future__ import annotations  # So that an old Python gets as far as being told so.

import hashlib
import os
import platform
import signal
import subprocess
import sys
from pathlib import Path
from typing import NoReturn

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
WINDOWS = platform.system() == "Windows"
PYTHON = VENV / ("Scripts/python.exe" if WINDOWS else "bin/python")
_NO_VENV = "On Debian or Ubuntu, install python3-venv."


def fail(text: str) -> NoReturn:
    sys.exit(f"hindcast: {text}")


def succeeds(*command: object, quiet: bool = False) -> bool:
    """Run a command. Its output goes to stderr, because stdout is for the user's results."""
    output = subprocess.DEVNULL if quiet else sys.stderr
    try:
        status = subprocess.call(list(map(str, command)), stdout=output, stderr=output, cwd=ROOT)
    except OSError:
        return False
    return status == 0


def check_python() -> None:
    version = tuple(map(int, platform.python_version_tuple()[:2]))
    found = f"and this is Python {platform.python_version()}."
    if version < (3, 11):
        fail(f"It needs Python 3.11 or newer, {found} Install one, or name it in PYTHON.")
    if (platform.system(), platform.machine()) == ("Darwin", "x86_64") and version > (3, 13):
        fail(f"On an Intel Mac, Numba needs Python 3.11 to 3.13, {found} Name another in PYTHON.")


def install(extras: str) -> None:
    """Installs again only when pyproject.toml has changed, or the folder has moved."""
    if not succeeds(PYTHON, "-c", "", quiet=True):
        check_python()
        print(f"hindcast: making {VENV}", file=sys.stderr)
        if not succeeds(sys.executable, "-m", "venv", "--clear", VENV):
            fail(f"{sys.executable} cannot make a virtual environment. {_NO_VENV}")
    stamp = VENV / f"installed{extras}"
    wanted = hashlib.sha256(bytes(ROOT) + (ROOT / "pyproject.toml").read_bytes()).digest()
    if stamp.is_file() and stamp.read_bytes() == wanted:
        return
    pip = PYTHON, "-m", "pip", "--disable-pip-version-check"
    if not (succeeds(*pip, "--version", quiet=True) or succeeds(PYTHON, "-m", "ensurepip")):
        fail(f"{VENV} has no pip. {_NO_VENV}")
    print("hindcast: installing; the first time takes a few minutes", file=sys.stderr)
    # An older wheel is better than the newest source, which may need a compiler.
    if not succeeds(*pip, "install", "--quiet", "--prefer-binary", "--editable", f".{extras}"):
        fail("The installation failed; pip's reason is above.")
    for each in (stamp, VENV / "installed"):
        each.write_bytes(wanted)


def main(arguments: list[str]) -> None:
    first = arguments[0] if arguments else "-"
    install("[dev]" if first == "test" else "")
    if first == "test":
        os.chdir(ROOT)
        parallel = ["--numprocesses=2", "--dist=loadfile"] if "--quick" in arguments else []
        command = [str(PYTHON), "-m", "pytest", *parallel, *arguments[1:]]
    else:
        # Options with no command, such as --port 8000, are the app's.
        if first.startswith("-") and first not in ("-h", "--help", "--version"):
            arguments = ["serve", *arguments]
        command = [str(PYTHON), "-P", "-m", "recon_core.cli", *arguments]
    if not WINDOWS:
        os.execv(PYTHON, command)
    # Windows cannot replace a process. Ctrl-C reaches the command too, which then saves its run.
    signal.signal(signal.SIGINT, lambda *_: None)
    sys.exit(subprocess.call(command))


if __name__ == "__main__":
    main(sys.argv[1:])

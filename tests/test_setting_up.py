"""bootstrap.py with every system's name and a Python that only logs, and the launchers."""

import importlib.util
import os
import platform
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Runs a copy of bootstrap.py, and returns the commands that it gave."""
    shutil.copy(ROOT / "bootstrap.py", tmp_path)
    (tmp_path / "pyproject.toml").touch()
    monkeypatch.chdir(tmp_path)
    given = []

    def call(command, **_):
        if command[1:3] == ["-m", "venv"]:
            (tmp_path / ".venv").mkdir()
        elif not (tmp_path / ".venv").exists():
            raise FileNotFoundError
        given.append(" ".join(command).replace(str(tmp_path.resolve()), "").replace("\\", "/"))
        return 0

    def run(*arguments, system="Linux", machine="x86_64", version="3.11.2"):
        given.clear()
        monkeypatch.setattr(subprocess, "call", call)
        monkeypatch.setattr(os, "execv", lambda _, command: sys.exit(call(command)))
        monkeypatch.setattr("signal.signal", lambda *_: None)
        for name, value in (("system", system), ("machine", machine), ("python_version", version)):
            monkeypatch.setattr(platform, name, lambda value=value: value)
        monkeypatch.setattr(platform, "python_version_tuple", lambda: version.split("."))
        spec = importlib.util.spec_from_file_location("bootstrap", tmp_path / "bootstrap.py")
        spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
        with pytest.raises(SystemExit) as ended:
            module.main(list(arguments))
        return ended.value.code or "\n".join(given)

    return run


@pytest.mark.parametrize(
    ("system", "python"),
    [("Linux", "bin/python"), ("Darwin", "bin/python"), ("Windows", "Scripts/python.exe")],
)
def test_it_installs_only_when_something_has_changed(start, tmp_path, system, python):
    hindcast = f"/.venv/{python} -P -m recon_core.cli"
    assert start(system=system).endswith(f"--editable .\n{hindcast} serve")
    assert start("--port", "1", system=system).endswith(f"-c \n{hindcast} serve --port 1")
    assert start("--help", system=system).endswith(f"-c \n{hindcast} --help")
    assert start("test", system=system).endswith(f".[dev]\n/.venv/{python} -m pytest")
    assert start("test", "-x", system=system).endswith(f"-c \n/.venv/{python} -m pytest -x")
    (tmp_path / "pyproject.toml").write_text("changed")
    assert "--prefer-binary" in start("inspect", "a.png", system=system)


def test_it_names_a_python_that_cannot_serve(start):
    assert "3.11 or newer, and this is Python 3.9.6" in start(version="3.9.6")
    assert "Intel Mac" in start(system="Darwin", version="3.14.0")
    assert start(system="Darwin", machine="arm64", version="3.14.0").endswith("serve")


def test_the_launcher_hands_over_its_arguments_and_the_exit_status(tmp_path):
    folder = tmp_path / "with space"
    folder.mkdir()
    launcher = shutil.copy(ROOT / ("hindcast.cmd" if os.name == "nt" else "hindcast.sh"), folder)
    (folder / "bootstrap.py").write_text("import sys; print(sys.argv[1:]); sys.exit(3)")
    for named in ({}, {"PYTHON": sys.executable}):
        environment = {k: v for k, v in os.environ.items() if k != "PYTHON"} | named
        done = subprocess.run([launcher, "inspect", "a b"], env=environment, capture_output=True)
        assert (done.returncode, done.stdout.strip()) == (3, b"['inspect', 'a b']")

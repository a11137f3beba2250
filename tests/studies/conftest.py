import json
import shlex
import subprocess
import sys
import time

import pytest

from recon_core.cli import main
from recon_core.studies.executors import open_executor


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not (found := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return found


@pytest.fixture
def until():
    return wait_until


@pytest.fixture(scope="session")
def workers():
    with open_executor(2) as executor:
        yield executor


@pytest.fixture
def hindcast(tmp_path, monkeypatch, capsys):
    """Runs a command line in an empty folder. Returns its status, its JSON and its stderr."""
    monkeypatch.chdir(tmp_path)

    def call(line):
        status = main([*shlex.split(line), "--json"])
        out, err = capsys.readouterr()
        return status, out and json.loads(out), err

    return call


@pytest.fixture
def dask_cluster(tmp_path):
    """The address of a real scheduler on loopback, its process and those of its two workers."""
    distributed = pytest.importorskip("distributed")
    contact, processes = tmp_path / "scheduler.json", []

    def start(*words):
        options = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
        command = [sys.executable, "-m", "dask", *words, *options, "--scheduler-file", contact]
        processes.append(subprocess.Popen(command, stderr=subprocess.DEVNULL))

    try:
        start("scheduler", "--port", "0")
        for _ in range(2):
            start("worker", "--nthreads", "1", "--no-nanny", "--local-directory", tmp_path)
        wait_until(lambda: contact.exists() and contact.read_text().endswith("}"))
        address = json.loads(contact.read_text())["address"]
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        yield address, *processes
    finally:
        for process in processes:
            process.kill()
            process.wait()

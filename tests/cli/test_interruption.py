import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from recon_core.results.runfile import load_run

pytestmark = [pytest.mark.slow, pytest.mark.skipif(os.name == "nt", reason="It sends signals.")]
KILL = 9
# With no tolerance it runs far longer than any test waits.
ENDLESS = (
    "reconstruct --truth tumour.npy --side 750 --days 30 --pixels 32 --method landweber "
    "--tolerance 0 --iterations 2000 --json"
)


@pytest.mark.parametrize(
    ("number", "iterates"),
    [(signal.SIGINT, 1), (signal.SIGTERM, 1), (KILL, 1), (KILL, 0)],
)
def test_an_interrupted_run_resumes_to_the_same_result(hindcast, number, iterates):
    command = [sys.executable, "-m", "recon_core.cli", *ENDLESS.split(), "--out", "run.npz"]
    process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
    try:
        while not (Path("run.npz").exists() and len(load_run("run.npz")) >= iterates):
            assert process.poll() is None, process.stderr.read()
            time.sleep(0.02)
        process.send_signal(number)
        out, err = process.communicate(timeout=60)
    finally:
        process.kill()
    assert "Traceback" not in err
    if number != KILL:
        assert process.returncode == 128 + number
        assert json.loads(out)["stop_reason"] == "interrupted"
        assert "hindcast resume run.npz" in err

    limit = len(load_run("run.npz")) + 2
    assert hindcast(f"resume run.npz --iterations {limit}").status == 0
    hindcast(f"{ENDLESS} --iterations {limit} --out whole.npz")
    np.testing.assert_array_equal(np.load("run.npz")["phi_0"], np.load("whole.npz")["phi_0"])

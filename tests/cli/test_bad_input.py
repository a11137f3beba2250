import socket
from pathlib import Path

import numpy as np
import pytest

OUT = "--out out.npz"
VANISHING = """--truth '{"x": 375, "y": 375, "a": 15, "b": 15}' --side 750 --days 10"""


@pytest.fixture(autouse=True)
def no_progress_lines(monkeypatch):
    """Whether a solve lasts long enough to show progress depends on the machine."""
    monkeypatch.setattr("recon_core.cli.console._QUIET_SECONDS", 300)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("", "COMMAND"),
        ("grow", "invalid choice"),
        (f"simulate {OUT}", "--days"),
        (f"simulate --days soon {OUT}", "soon"),
        (f"simulate --days nan {OUT}", "must be a number"),
        (f"simulate --days -1 {OUT}", "between"),
        (f"simulate --days 5 --elements 99999 {OUT}", "elements"),
        (f"simulate --days 5 --set K_rho {OUT}", "NAME=NUMBER"),
        (f"simulate --days 5 --set speed=2 {OUT}", "no parameter 'speed'"),
        (f"simulate --days 5 --label 3 {OUT}", "--label is about a file"),
        (f"simulate --days 5 --initial [1,2] {OUT}", "shape"),
        ("simulate --days 5 --out missing/out.npz", "folder"),
        ("simulate --days 5 --out .", "is a folder"),
        ("simulate --days 5 --initial tumour.npy --out ./tumour.npy", "overwrite"),
        (f"reconstruct {OUT}", "Give a MEASUREMENT"),
        (f"reconstruct tumour.npy --case paper-15 {OUT}", "not allowed"),
        (f"reconstruct 'no\nsuch.png' {OUT}", "such.png"),
        (f"reconstruct tumour.npy --guess empty.npy {OUT}", "empty.npy: The mask is empty"),
        (f"reconstruct tumour.npy --pixel-size 1 --no-fit {OUT}", "--fit"),
        (f"reconstruct tumour.npy --as-published {OUT}", "--case"),
        (f"reconstruct tumour.npy --coupling -1 {OUT}", "coupling must be between"),
        (f"reconstruct tumour.npy --noise 10 {OUT}", "noise"),
        (f"reconstruct tumour.npy --weight sigma=1 {OUT}", "no measurement"),
        (f"reconstruct tumour.npy --weight size=1 {OUT}", "--weight"),
        (f"reconstruct tumour.npy --truth-preset mild {OUT}", "need --truth"),
        (f"reconstruct --case paper-15 --psa 1 {OUT}", "go with a MEASUREMENT"),
        (f"reconstruct {VANISHING} {OUT}", "vanishes"),
        ("reconstruct --case paper-15 --guess tumour.npy --out tumour.npy", "overwrite"),
        ("inspect tumour.npy --slice 4", "no slice 4"),
        ("inspect .", "folder"),
        ("resume tumour.npy", "not a Hindcast run"),
        ("export missing.npz --out results", "no file missing.npz"),
        ("serve --port 99999", "--port"),
    ],
)
def test_bad_input_exits_2_with_one_line_and_touches_no_file(hindcast, line, cause):
    np.save("empty.npy", np.zeros((8, 8)))
    before = {path: path.read_bytes() for path in Path().iterdir()}
    status, out, err = hindcast(line)
    assert (status, out) == (2, "")
    (message,) = err.splitlines()
    assert cause in message
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_a_late_refusal_keeps_the_earlier_result(hindcast):
    Path("out.npz").write_bytes(b"earlier")
    assert hindcast(f"reconstruct {VANISHING} {OUT}").status == 2
    assert Path("out.npz").read_bytes() == b"earlier"


def test_a_busy_port_is_named(hindcast):
    with socket.create_server(("127.0.0.1", 0)) as busy:
        port = busy.getsockname()[1]
        status, _, err = hindcast(f"serve --address 127.0.0.1 --port {port}")
    assert status == 2
    assert f"port {port}: Address already in use" in err

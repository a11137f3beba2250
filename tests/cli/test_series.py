"""A series of scans on the command line."""

import re
from pathlib import Path

import numpy as np
import pytest

from recon_core import load_run
from recon_core.exports import repeat_command
from tests.exports.test_command import assert_repeats

GIVEN = "last.npz --earlier first.npz"


@pytest.fixture
def scans(hindcast):
    for name, days in (("first", 4), ("last", 16)):
        hindcast(
            f"simulate --initial tumour.npy --side 750 --pixels 64 --days {days} --out {name}.npz"
        )


def test_dates_give_the_days_and_json_has_the_fit(scans, hindcast):
    when = '"1 Jan 2023" --date 2023-05-01 --serum-psa 4 100 --serum-psa 5 01.05.2023'
    found = hindcast(f"reconstruct {GIVEN} {when} --forecast 30 --out run.npz --json").json
    assert found["days"] == 120 and found["time_scale"] == pytest.approx(10, rel=0.05)
    assert found["doubling_interval"][0] < found["doubling_days"] < found["doubling_interval"][1]
    assert [scan["days_before"] for scan in found["scans"]] == [120, 0] and found["psa_scale"] > 0
    ahead = found["forecast"]
    assert found["scans"][1]["area"] < ahead["low"] < ahead["area"] < ahead["high"]
    assert not found["warnings"]
    assert_repeats(load_run("run.npz"))


def test_a_series_that_shrinks_has_no_speed(scans, hindcast):
    found = hindcast("reconstruct first.npz --earlier last.npz 90 --out run.npz --json").json
    assert (found["stop_reason"], found["time_scale"], found["doubling_days"]) == (
        "shrinking",
        None,
        None,
    )
    assert "shrinks" in found["warnings"][0]


def test_calibrate_forecasts_with_a_band(scans, hindcast):
    ahead = hindcast("calibrate first.npz last.npz --days 12 --forecast 5 --json").json["forecast"]
    assert ahead["low"][-1] < ahead["area"][-1] < ahead["high"][-1] < 1.1 * ahead["low"][-1]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (f"{GIVEN} 03/04/2023 --date 2024-01-01", "ambiguous"),
        (f"{GIVEN} 0", "days between two scans"),
        (f"{GIVEN} 90 --days 30", "does not reach back"),
        (f"{GIVEN} 90 --earlier-organ tumour.npy", "Give --organ"),
        (f"{GIVEN} 90 --serum-psa high 0", "not a number"),
        ("last.npz --earlier-organ tumour.npy", "after the --earlier"),
        ("last.npz --earlier none.npy 90", "none.npy"),
        ("last.npz --forecast 90", "need an earlier scan"),
        ("--truth tumour.npy --earlier first.npz 9", "not a truth"),
    ],
)
def test_bad_input_is_named(scans, hindcast, line, cause):
    outcome = hindcast(f"reconstruct {line} --out run.npz")
    assert outcome.status == 2 and cause in outcome.err and not Path("run.npz").exists()


@pytest.mark.slow
def test_the_example_is_aligned_and_its_report_says_how_far_it_moved(hindcast):
    hindcast("example")
    last = "example-lesion.nii.gz --fit --organ example-gland.nii.gz --preset gland"
    earlier = (
        "--earlier example-earlier-lesion.nii.gz 730 --earlier-organ example-earlier-gland.nii.gz"
    )
    found = hindcast(f"reconstruct {last} {earlier} --out run.npz --report a.html --json").json
    first, second = (scan["area"] for scan in found["scans"])
    assert found["doubling_days"] == pytest.approx(730 / np.log2((second / first) ** 1.5), rel=0.1)
    page = Path("a.html").read_text("utf-8")
    assert "moved by 9.5 mm and turned by 6.0°" in page
    assert re.search(r"Doubling time</dt><dd>\d+ days <small>90%: \d+ to \d+", page)
    assert earlier in repeat_command(load_run("run.npz"))

"""Python, a case file, the flags, the page and a sweep give one result for the same files."""

import base64
import shlex
from pathlib import Path

import numpy as np
import pytest

import recon_core as hindcast
from dashboards.work.opening import Opening
from dashboards.work.previews import Request
from recon_core.cases.files import MemoryFile
from recon_core.cli import main

LESION, GLAND = "example-lesion.nii.gz", "example-gland.nii.gz"
OLD_LESION, OLD_GLAND = "example-earlier-lesion.nii.gz", "example-earlier-gland.nii.gz"
SHARED = {"organ": GLAND, "side": 1500, "iterations": 2}
SHARED_FLAGS = f"--organ {GLAND} --side 1500 --iterations 2"
SHARED_TOML = [f'organ = "{GLAND}"', "side = 1500", "iterations = 2"]
CASES = {
    "lesion": {
        "python": {"days": 730, "doubling_range": (700, 1200)},
        "flags": "--days 730 --doubling-range 700:1200",
        "toml": ["days = 730", "doubling_range = [700, 1200]"],
        "page": {"days": 730, "doubling_low": 700, "doubling_high": 1200},
    },
    "series": {
        "python": {"earlier": [(OLD_LESION, 730)], "earlier_organ": OLD_GLAND, "forecast": 200},
        "flags": f"--earlier {OLD_LESION} 730 --earlier-organ {OLD_GLAND} --forecast 200",
        "toml": [
            f'earlier = [{{file = "{OLD_LESION}", when = 2022-04-01, organ = "{OLD_GLAND}"}}]',
            "date = 2024-03-31",
            "forecast = 200",
        ],
        "page": {"forecast_days": 200},
    },
    "volume": {
        "python": {"volume": True, "days": 60, "doubling_days": 900},
        "flags": "--3d --days 60 --doubling-days 900",
        "toml": ["3d = true", "days = 60", "doubling_days = 900"],
        "page": {"days": 60, "doubling_days": 900},
    },
}


def from_flags(name):
    line = f"reconstruct {LESION} {SHARED_FLAGS} {CASES[name]['flags']} --out flags.npz"
    assert main(shlex.split(line)) == 0
    return hindcast.load_run("flags.npz")


def from_case_file(name):
    lines = [f'measurement = "{LESION}"', *SHARED_TOML, *CASES[name]["toml"]]
    Path("case.toml").write_text("\n".join(lines))
    assert main(["reconstruct", "case.toml", "--out", "case.npz"]) == 0
    return hindcast.load_run("case.npz")


def from_sweep(name):
    keys = ", ".join([f'file = "{LESION}"', *SHARED_TOML, *CASES[name]["toml"]])
    Path("plan.toml").write_text(f"files = [{{{keys}}}]")
    (row,) = hindcast.sweep("plan.toml", "swept", workers=1).rows
    return row, hindcast.load_run(Path("swept", row["run"]))


def uploaded(name):
    return MemoryFile(name, Path(name).read_bytes())


def from_page(name, workspace, until):
    """Each file is previewed and used in turn, as in the Open tab."""
    opening = Opening(workspace)

    def use(file, role, choices=(), **more):
        opening.read(Request(uploaded(file), role, dict(choices), 1500, opening.patch, **more))
        until(lambda: not workspace.jobs.active("section"))
        opening.use()

    use(LESION, "measurement", {"volume": True} if name == "volume" else {})
    use(GLAND, "organ")
    if name == "series":
        glands = uploaded(OLD_GLAND), workspace.files["organ"]
        use(OLD_LESION, "earlier", when=("730", ""), glands=glands)
    workspace.settings.param.update(CASES[name]["page"])
    opening.start_run()
    until(lambda: workspace.runner.phase == "finished")
    return workspace.runner.run


def case_on_page(content, workspace, until):
    opening = Opening(workspace)
    data = base64.b64encode(content)
    opening.upload.receive({"name": "a.toml", "offset": 0, "size": len(content), "data": data})
    opening.use_case(until(lambda: workspace.jobs.take("upload")))
    return workspace.data.next_run()


def comparable(run):
    fields = dict(vars(run.experiment))
    return fields | {"earlier": [vars(scan) for scan in fields["earlier"]], "at": run.placement}


@pytest.mark.parametrize(
    "name",
    ["lesion", *(pytest.param(name, marks=pytest.mark.slow) for name in ("series", "volume"))],
)
def test_every_way_in_gives_the_same_result(name, tmp_path, monkeypatch, make_bench, until):
    monkeypatch.chdir(tmp_path)
    main(["example"])
    expected = hindcast.open_case(LESION, **SHARED, **CASES[name]["python"]).finish()
    assert expected.scale > 1 and expected.last.index == 2

    row, swept = from_sweep(name)
    on_page = from_page(name, make_bench(method="auto", max_iterations=2), until)
    for run in (from_flags(name), from_case_file(name), swept, on_page):
        np.testing.assert_equal(comparable(run), comparable(expected))
        np.testing.assert_array_equal(run.last.phi_0, expected.last.phi_0)
        assert run.metrics == expected.metrics

    result = hindcast.summarise(expected)
    columns = {
        "lesion": {"area_0_slowest_mm2": lambda: result["at_other_speeds"][1]["area"]},
        "series": {"forecast_area_mm2": lambda: result["forecast"]["area"]},
        "volume": {"volume_0_mm3": lambda: result["metrics"]["volume_0"]},
    }
    for column, value in columns[name].items():
        assert row[column] == value() > 0

    # The case that the page saves opens in Python, and on another visitor's page.
    hindcast.export(on_page, "saved.toml")
    again = case_on_page(Path("saved.toml").read_bytes(), make_bench(), until)
    for run in (hindcast.open_case("saved.toml"), again):
        np.testing.assert_equal(comparable(run), comparable(expected))

"""Release 435e071's runs on a lesion, a series and a volume open, resume and come out again."""

import io
import json
from pathlib import Path

import numpy as np
import pytest

import recon_core as hindcast
from recon_core.results.runfile import run_to_bytes
from tests.results.fixtures.make_format_2 import LINES, PLAN, printed

FIXTURES = Path(__file__).parents[1] / "results" / "fixtures"
RELEASED = json.loads((FIXTURES / "format-2-results.json").read_text("utf-8"))
for name in LINES:
    # The released bands were too narrow: they left out the errors of the outline and of the speed.
    assert RELEASED[name].pop("resolution")
WORDS_AND_TIMES = ("seconds", "notes", "warnings", "choices", "message", "report")
CASES = ["lesion", "series"]


def assert_holds(new, old, place=""):
    """`new` may have more keys. The files were made on another processor, so numbers are close."""
    if isinstance(old, dict):
        for key in old.keys() - set(WORDS_AND_TIMES):
            assert_holds(new[key], old[key], f"{place}/{key}")
    elif isinstance(old, list):
        for index, pair in enumerate(zip(new, old, strict=True)):
            assert_holds(*pair, f"{place}/{index}")
    elif isinstance(old, float):
        assert new == pytest.approx(old, rel=2e-3, abs=1e-4), place
    else:
        assert new == old, place


def without_new_keys(new, old):
    if not isinstance(old, dict):
        return new
    return {key: without_new_keys(new[key], old[key]) for key in old}


@pytest.fixture
def example(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    printed("example")


@pytest.mark.parametrize("name", CASES)
def test_the_command_gives_the_released_result(example, name):
    assert_holds(printed(f"reconstruct {LINES[name]} --out run.npz"), RELEASED[name])


@pytest.mark.parametrize("name", CASES)
def test_a_run_that_was_cut_short_resumes_to_the_released_result(example, name):
    Path("run.npz").write_bytes((FIXTURES / f"format-2-{name}-cut.npz").read_bytes())
    assert not hindcast.load_run("run.npz").finished
    assert_holds(printed("resume run.npz") | {"report": None}, RELEASED[name])


@pytest.mark.slow
@pytest.mark.parametrize("line", [f"reconstruct {LINES['volume']} --out run.npz", "resume run.npz"])
def test_a_volume_has_the_released_keys_and_sizes(example, line):
    """Its box and its fit are no longer the release's, so its numbers are only near those."""
    Path("run.npz").write_bytes((FIXTURES / "format-2-volume-cut.npz").read_bytes())
    new, old = printed(line) | {"report": None}, RELEASED["volume"]
    assert new.keys() >= old.keys() and new["metrics"].keys() >= old["metrics"].keys()
    assert_holds(new, {key: old[key] for key in ("explained", "scale", "doubling_days", "days")})
    for name in ("volume_0", "volume_T", "dice_T"):
        assert new["metrics"][name] == pytest.approx(old["metrics"][name], rel=0.02)


@pytest.mark.parametrize("file", sorted(FIXTURES.glob("format-2-*.npz")), ids=lambda f: f.stem)
def test_a_run_opens_whole(file):
    """Saved again, it has every entry that it had."""
    again = np.load(io.BytesIO(run_to_bytes(hindcast.load_run(file))))
    for name, entry in np.load(file).items():
        if name in ("state", "settings", "source", "placement"):
            new, old = json.loads(again[name].item()), json.loads(entry.item())
            assert without_new_keys(new, old) == old, name
        elif name not in ("version", "format_version", "scale_meaning"):
            assert again[name].tobytes() == entry.tobytes(), name


def test_a_sweep_finds_its_cases_under_their_released_names(example):
    Path("plan.toml").write_text(PLAN)
    names = [row["run"] for row in hindcast.sweep("plan.toml", "swept", workers=1).rows]
    assert len(names) == len(RELEASED["sweep"])
    # The last two are named for a resampled picture, whose last bits depend on the processor.
    assert names[:-2] == RELEASED["sweep"][:-2]

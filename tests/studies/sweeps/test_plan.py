from pathlib import Path

import numpy as np
import pytest

from recon_core.errors import InputError
from recon_core.inverse.paper_cases import paper_tumour
from recon_core.studies.sweeps.plan import read_plan

START = 'tumours = "paper"\ndays = 5\n'


@pytest.fixture
def read(tmp_path):
    def call(text, encoding="utf-8"):
        (tmp_path / "plan.toml").write_text(text, encoding)
        return read_plan(tmp_path / "plan.toml")

    return call


def test_lists_are_crossed(read, tmp_path):
    np.save(tmp_path / "mask.npy", paper_tumour().picture(64) > 0.5)
    cases = read(
        'tumours = ["paper", 3]\nfiles = [{file = "mask.npy", invert = false}]\ndays = [5, 9]\n'
        'presets = "mild"\n[parameters]\nlambda = [600, 700]\n[numerics]\nelements = 64'
    )
    assert len({case.key for case in cases}) == 3 * 2 * 2
    last = cases[-1].run.experiment
    assert (last.days, last.parameters.lambda_, last.parameters.K_rho) == (9, 700, 0.008)
    assert (last.numerics.elements, last.measurement.shape) == (64, (64, 64))
    assert [len(case.run.experiment.truth.foci) for case in cases[:8:4]] == [1, 2]


def test_a_plan_varies_case_files_ranges_and_the_readers_choices(read, tmp_path):
    np.save(tmp_path / "mask.npy", paper_tumour().picture(64) > 0.5)
    (tmp_path / "a.toml").write_text('measurement = "mask.npy"\ndays = 9\nmethod = "shape"')
    planned = read(
        'files = "a.toml"\npixel_size = [0.5, 1]\ndoubling_range = [[300, 600], [400, 900]]'
    )
    assert [each.settings["doubling_range"] for each in planned] == ["300:600", "400:900"] * 2
    assert [each.run.scale for each in planned] == [3, 3, 6, 6]
    assert (planned[0].settings["days"], planned[0].settings["method"]) == (9, "shape")
    assert read('files = "a.toml"\ndays = 4')[0].run.experiment.days == 4
    (one,) = read('files = "a.toml"\ndoubling_range = [300, 600]')
    assert one.run.experiment.doubling_range == (300, 600)


def test_a_key_follows_an_earlier_scan_and_a_case_files_drawing(read, tmp_path):
    np.save(tmp_path / "mask.npy", paper_tumour().picture(128) > 0.3)
    keys = set()
    for level in (0.5, 0.8):
        np.save(tmp_path / "old.npy", paper_tumour().picture(128) > level)
        (tmp_path / "a.toml").write_text(
            f"days = 3\ntruth = {{x = 900, y = 900, a = 99, b = {200 * level}}}"
        )
        planned = read('files = [{file = "mask.npy", earlier = [["old.npy", 9]]}, "a.toml"]')
        keys |= {each.key for each in planned}
    assert len(keys) == 4


def test_the_truth_can_have_other_parameters(read):
    (case,) = read(START + "[parameters]\nM = 2\n[truth_parameters]\nK_rho = 0.01")
    truth, assumed = case.run.experiment.truth_parameters, case.run.experiment.parameters
    assert (truth.M, truth.K_rho, assumed.K_rho) == (2, 0.01, 0.015)


def test_a_key_follows_the_meaning_and_not_the_spelling(read):
    (case,) = read(START)
    assert read('days = [5.0]\nnoise = 0\ntumours = ["paper"]')[0].key == case.key
    assert read(START + "seeds = 1")[0].key != case.key


def test_a_key_follows_the_content_of_a_file(read, tmp_path):
    keys = set()
    for level in (0.3, 0.7):
        np.save(tmp_path / "mask.npy", paper_tumour().picture(128) > level)
        keys.add(read('files = "mask.npy"\ndays = 5')[0].key)
    assert len(keys) == 2


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_plan_saved_by_notepad_reads_the_same(read, encoding):
    assert read(START.replace("\n", "\r\n"), encoding)[0].key == read(START)[0].key


def test_the_example_is_a_valid_plan():
    cases = read_plan(Path(__file__).parents[3] / "assets/plans/noise.toml")
    assert len({case.run.experiment.noise for case in cases}) > 1


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "days is missing"),
        ("days = 5", "nothing to reconstruct"),
        ("days = [5", "not valid TOML"),
        (START + 'method = "auto"', "Did you mean methods"),
        (START + 'methods = ["auto", "newton"]', "not 'newton'"),
        (START + "noise = [0.1, 10]", "noise must be between 0 and 1"),
        (START + 'noise = "0.1"', "noise must be a number"),
        (START + "noise = [[0.1]]", "noise must be a number"),
        (START + "noise = []", "noise is an empty list"),
        (START + "noise = [0, 0.0]", "are the same"),
        (START + "noise = 1" + "0" * 400, "too large"),
        (START + "seeds = 1.5", "seed must be a whole number"),
        (START + 'inverse_crime = "false"', "true or false"),
        (START + "parameters = 3", "must be a table"),
        (START + "[parameters]\nK_roh = 1", "no parameter 'K_roh'"),
        (START + "[parameters]\nK_rho = [0.01, 1]", "K_rho must be between"),
        (START + "[parameters]\nnoise = 0.1", "Move it above"),
        (START + "[numerics]\nelement = 64", "Did you mean elements"),
        (START + f"seeds = {list(range(999))}\nmax_iterations = {list(range(999))}", "limit"),
        (START + 'files = "absent.nii"', "absent.nii"),
        (START + 'files = "plan.toml"', "plan.toml"),
        (START + 'files = "~old.png"', "old.png"),
        (START + 'files = {file = "a.npz", array = 1}', "in quotes"),
        (START + 'files = {file = "a.nii", days = 1}', "days is given for a.nii"),
        (START + "side = 750", r"Move it under \[numerics\]"),
        (START + "doubling_range = [1, 2, 3]", "doubling_range must be two numbers"),
        (START + "files = 3", "3 is not a tumour"),
        (START + 'files = {file = "a.nii", lable = 1}', "'lable' is not a key.*Did you mean label"),
    ],
    ids=lambda value: value[-30:],
)
def test_a_mistake_is_named(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"]
)
@pytest.mark.parametrize(
    "text",
    [
        '# Größe "x\r\ntumours = "paper"\r\ndays = 5\r\n\x1a',
        'tumours = "paper"\rdays = 5\r',
        "tumours\u00a0=\u00a0“paper”\n\u00a0\ndays = 5\u00a0",
    ],
    ids=range(3),
)
def test_an_ordinary_plan_reads_like_a_clean_one(read, text, encoding):
    assert read(text, encoding)[0].key == read(START)[0].key


def test_a_no_break_space_in_a_name_stays(read):
    with pytest.raises(InputError, match="a\u00a0b"):
        read(START + 'files = "a\u00a0b.png"')

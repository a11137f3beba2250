"""Tables of doses, and the other ways in which a case gives them."""

import io
import json
import shlex
import zipfile

import numpy as np
import pytest

import recon_core as hindcast
from recon_core import Dose, Ellipse, FisherKPP, InputError, Shape
from recon_core.cases.opening import build_run, case_from
from recon_core.cli import main
from recon_core.exports.command import case_file, repeat_command
from recon_core.results.runfile import run_to_bytes

DOSES = (Dose(20, "antiangiogenic", 7.5), Dose(20, "cytotoxic", 75), Dose(41, "cytotoxic", 75))
TUMOUR = Shape((Ellipse(1500, 1500, 200, 150),))


@pytest.fixture
def table(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "doses.csv").write_bytes(text.encode(encoding))
        return tmp_path / "doses.csv"

    return write


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("day,kind,dose\n20,cytotoxic,75\n41,cytotoxic,75\n20,antiangiogenic,7.5\n", "utf-8-sig"),
        (
            "Plan für März\r\n\r\nDose (mg);Kind;Day;Note\r\n75;Cytotoxic;20;\r\n"
            "7,5;Anti-angiogenic;20;ü\r\n0;chemo;30;skipped\r\n75;CHEMO;41;\r\n157,5;;Total;\r\n",
            "cp1252",
        ),
        (
            "Days before\tType\tAmount\n40\tcytotoxic\t75 mg/m²\n19\tcytotoxic\t75mg/m2\n"
            "40\tantiangiogenic\t7.5 mg/kg\n",
            "utf-16",
        ),
        # Only the first date shows that the day comes first.
        (
            "date,kind,dose\n21/03/2024,cytotoxic,75\n11/04/2024,cytotoxic,75\n"
            "2024-03-21,antiangiogenic,7.5\n",
            "utf-8",
        ),
        ("day|kind|dose|every|cycles\n20|cytotoxic|75|21|2\n20|antiangiogenic|7.5||\n", "utf-8"),
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(table, text, encoding):
    assert hindcast.read_treatment(table(text, encoding), days=60, date="2024-04-30") == DOSES


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            "day,kind,dose\n1,cytotoxic,5\n2,radiation,2",
            r"Line 3: .*'radiation'\. It has cytotoxic",
        ),
        ("day,kind,dose\n1,docetaxel,5", "Line 2: .*'docetaxel'"),
        ("day,kind,dose\n1,cytotoxic,-5", "Line 2: A cytotoxic dose must be"),
        ("day,kind,dose\n1,cytotoxic,", "Line 2: It has no dose"),
        ("day,kind,dose\n1,cytotoxic,5\nsoon,cytotoxic,5", "Line 3: The day 'soon'"),
        ("day,kind,dose\n1,cytotoxic,140 mg", "must be in mg/m², not 'mg'"),
        ("day,kind,dose\n45342,cytotoxic,5", "looks like a date"),
        ("day,kind,dose,fractions\n1,cytotoxic,5,3", "a column every"),
        ("date,kind,dose\n03/04/2024,cytotoxic,5", "Line 2: .*ambiguous"),
        ("date,kind,dose\n2024-04-03,cytotoxic,5", "give date too"),
        ("kind,dose\ncytotoxic,5", "No row says when"),
        ("day,kind,dose\n", "no dose under its heading"),
        ("1,cytotoxic,5", "No line names the columns"),
        ("day,kind,dose\n" + "1,cytotoxic,5\n" * 501, "the limit is 500"),
    ],
    ids=lambda value: value[:24],
)
def test_a_bad_table_is_refused_with_its_cause(table, text, words):
    with pytest.raises(InputError, match=words):
        hindcast.open_case(truth=TUMOUR, treatment=table(text))


def test_centigrays_are_not_taken_for_grays(table):
    with pytest.raises(InputError, match=r"radiation dose must be .* 90 Gy"):
        hindcast.read_treatment(table("day,kind,dose (cGy)\n1,RT,200"), FisherKPP())


def test_a_run_file_and_its_repeats_hold_the_doses_and_no_date(table, tmp_path, capsys):
    dated = table(
        "date,kind,dose\n2031-03-21,cytotoxic,75\n2031-04-11,cytotoxic,75\n"
        "2031-03-21,antiangiogenic,7.5"
    )
    run = hindcast.open_case(truth=TUMOUR, days=60, treatment=dated, date="2031-04-30")
    assert hindcast.load_run(run_to_bytes(run)).experiment.treatment == DOSES
    with zipfile.ZipFile(io.BytesIO(run_to_bytes(run))) as saved:
        texts = [str(np.load(saved.open(f"{name}.npy"))) for name in ("settings", "source")]
    assert not any("2031" in text for text in (*texts, repeat_command(run), str(case_file(run))))

    (tmp_path / "case.toml").write_bytes(case_file(run))
    assert hindcast.open_case(tmp_path / "case.toml").experiment.treatment == DOSES
    words = shlex.split(repeat_command(run))
    inline = words[words.index("--treatment") + 1]
    assert json.loads(inline)[1]["number"] == 2
    again = build_run(case_from({"truth": TUMOUR, "days": 60, "treatment": inline}))
    assert again.experiment.treatment == DOSES


def test_doses_before_a_scan_keep_their_distance_from_it_when_a_run_is_repeated(tmp_path):
    hindcast.save_run(hindcast.open_case(TUMOUR, days=60, treatment=DOSES), tmp_path / "run.npz")
    longer = hindcast.open_case(repeat=tmp_path / "run.npz", days=70)
    assert [dose.day for dose in longer.experiment.treatment] == [30, 30, 51]


def test_a_strength_cannot_be_calibrated_without_a_dose_before_the_scan():
    with pytest.raises(InputError, match="beta_a cannot be calibrated, as no antiangiogenic"):
        hindcast.open_case(TUMOUR, earlier=[[TUMOUR, 20]], treatment=DOSES, calibrate="beta_a")


def test_simulate_says_what_it_assumed_and_which_doses_came_too_late(table, tmp_path, capsys):
    doses = table("day,kind,dose\n0.5,cytotoxic,20\n9,cytotoxic,20")
    line = f"simulate --side 750 --days 2 --out {tmp_path / 'grown.npz'} --json"
    results = []
    for extra in ("", f" --treatment {doses}"):
        assert main(shlex.split(line + extra)) == 0
        results.append(json.loads(capsys.readouterr().out))
    assert results[1]["area_T"] < 0.97 * results[0]["area_T"]
    notes = " ".join(results[1]["notes"])
    for words in ("One dose is on or after day 2", "recalled", "not for clinical decisions"):
        assert words in notes

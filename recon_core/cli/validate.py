"""hindcast validate"""

from argparse import ArgumentParser, Namespace
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from recon_core.cases import keys
from recon_core.cli import parsing, sweep
from recon_core.cli.console import Console
from recon_core.studies.sweeps.folder import Folder
from recon_core.studies.validation import wording
from recon_core.studies.validation.cohort import read_cohort
from recon_core.studies.validation.planning import OF_THE_FIT, plan_checks
from recon_core.studies.validation.report import VALIDATION, Validation


def add_arguments(parser: ArgumentParser) -> None:
    parser.usage = "%(prog)s COHORT.csv [--out FOLDER] [options]"
    parser.add_argument(
        "cohort",
        type=Path,
        metavar="COHORT.csv",
        help="a row for each scan: subject, file, day or date, and optionally organ and label",
    )
    parser.add_argument(
        "--out",
        type=Path,
        metavar="FOLDER",
        help="default: COHORT-validation, beside the table; the same folder again resumes",
    )
    sweep.add_running(parser)
    parsing.add(parser.add_argument_group("the fit"), (*OF_THE_FIT, keys.PIXELS))
    parsing.add_reading(parser, "The organs' files take --organ-label, --organ-slice and so on.")
    parsing.add(parser, keys.selection_keys("organ"))
    parsing.add_model(parser)


def run(arguments: Namespace, console: Console) -> dict[str, Any]:
    cohort = arguments.cohort
    subjects = read_cohort(cohort)
    checks = plan_checks(subjects, parsing.given(arguments), parsing.spell, console.progress)
    out = arguments.out or cohort.with_name(f"{cohort.stem}-validation")
    folder = Folder(out, checks, VALIDATION)
    result = sweep.fill(folder, arguments, console, "report")
    summaries = Validation.of(folder).summary
    for which, summary in summaries.items():
        console.say("")
        console.say(f"{wording.HEADINGS[which]}. {wording.verdict(summary)}")
        if summary["subjects"]:
            _say_figures(summary, console)
    return {**result, "summary": summaries}


def _say_figures(summary: Mapping[str, Any], console: Console) -> None:
    lines = [wording.COLUMNS, *wording.table(summary)]
    widths = [max(map(len, cells)) for cells in zip(*lines, strict=True)]
    for line in lines:
        console.say("  ".join(map(str.ljust, line, widths)).rstrip())
    console.say(" ".join(wording.band_sentences(summary)))
    console.say(" ".join(wording.map_sentences(summary)))

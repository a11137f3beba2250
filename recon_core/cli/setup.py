"""The flags of a case, which every command that reconstructs takes."""

from argparse import Action, ArgumentError, ArgumentParser, Namespace
from typing import Any

from recon_core import Run
from recon_core.cases import keys
from recon_core.cases.case import Case
from recon_core.cases.opening import build_run, case_from
from recon_core.cli import parsing
from recon_core.cli.console import Console
from recon_core.results.atomic import check_writable

DATA_USAGE = "(MEASUREMENT | CASE.toml | --truth FILE | --case NAME | --repeat RUN.npz)"


class _AddScan(Action):
    def __call__(self, parser: ArgumentParser, given: Namespace, value: Any, _: Any = None) -> None:
        file, when = value
        given.earlier = [*(given.earlier or ()), {"file": file, "when": when}]


class _AddOrganToScan(Action):
    def __call__(self, parser: ArgumentParser, given: Namespace, value: Any, _: Any = None) -> None:
        if not given.earlier or "organ" in given.earlier[-1]:
            raise ArgumentError(self, "give it once, after the --earlier that it belongs to")
        given.earlier[-1]["organ"] = value


def add_arguments(parser: ArgumentParser) -> None:
    data = parser.add_argument_group("the data (give one)").add_mutually_exclusive_group()
    data.add_argument("measurement", nargs="?", metavar="MEASUREMENT", help=keys.MEASUREMENT.help)
    parsing.add(data, (key for key in keys.DATA if key is not keys.MEASUREMENT))
    parsing.add(parser, (keys.AS_PUBLISHED, keys.DAYS))

    group = parsing.add_patient(parser, keys.SPEED)
    parsing.add(group, (keys.MRI, *keys.WINDOW, keys.OUTLINE_ERROR, *keys.selection_keys("mri")))
    _add_series(parser)
    parsing.add(parser.add_argument_group("method"), (keys.GUESS, *keys.SEARCH))
    parsing.add(parser.add_argument_group("synthetic data"), (*keys.SYNTHESIS, *keys.TRUTH_MODEL))
    parsing.add(parser.add_argument_group("the misfit"), (*keys.MAPS, *keys.MISFIT, keys.WEIGHT))
    density = parser.add_argument_group(
        "a model of a density",
        "The ADC map takes --adc-array, --adc-slice and --adc-axes.",
    )
    parsing.add(
        density, (keys.MASK_THRESHOLD, keys.ADC, keys.ADC_RANGE, *keys.selection_keys("adc"))
    )
    parsing.add_reading(
        parser,
        "For the other files there are --guess-label, --guess-slice and so on, "
        "and --sigma-array, --sigma-slice, --sigma-axes and the same for --p.",
    )
    for companion in (keys.GUESS, *keys.MAPS):
        parsing.add(parser, keys.selection_keys(companion.name))
    parsing.add_model(parser)
    parsing.add(parser, [keys.PIXELS])


def _add_series(parser: ArgumentParser) -> None:
    group = parser.add_argument_group(
        "a series of scans",
        "WHEN is days before the last scan, or a date. "
        "The earlier files take --earlier-label, --earlier-threshold, --earlier-invert, "
        "--earlier-slice and --earlier-array.",
    )
    group.add_argument(
        "--earlier",
        action=_AddScan,
        nargs=2,
        metavar=("FILE", "WHEN"),
        help="once for each scan; the speed is then fitted",
    )
    group.add_argument(
        "--earlier-organ",
        action=_AddOrganToScan,
        metavar="FILE",
        help="that scan's gland, to align it on --organ",
    )
    parsing.add(group, (keys.SERUM_PSA, *keys.SERIES, *keys.selection_keys("earlier")))


def case_of(arguments: Namespace) -> Case:
    return case_from(parsing.given(arguments), parsing.spell)


def check_outputs(arguments: Namespace, *paths: Any) -> None:
    """Refuse now, rather than after the work, a bad destination or one of the case's files."""
    inputs = [arguments.measurement, *(file.name for file in case_of(arguments).files)]
    for path in filter(None, paths):
        check_writable(path, inputs)


def build(arguments: Namespace, console: Console) -> Run:
    """Read the files and check every setting. Nothing is solved yet."""
    case = case_of(arguments)
    run = build_run(case)
    if "fixed_step" in case and run.experiment.method != "fixed":
        console.warn("--fixed-step has no effect without --method fixed.")
    console.note(*run.case_notes, *(run.placement.notes if run.placement else ()))
    return run

"""The flags of a series of scans, and what a result says of it."""

from argparse import Action, ArgumentError, ArgumentParser, Namespace
from typing import Any

import recon_core as hindcast
from recon_core import Earlier, InputError, Run
from recon_core.cli import files, parsing
from recon_core.errors import about
from recon_core.results import flags
from recon_core.scans.placement import Placement

_INHERITED = ("label", "threshold", "invert")


class _OfLastScan(Action):
    def __call__(self, parser: ArgumentParser, given: Namespace, value: Any, _: Any = None) -> None:
        if not given.earlier or len(given.earlier[-1]) > 2:
            raise ArgumentError(self, "give it once, after the --earlier that it belongs to")
        given.earlier[-1].append(value)


def add_arguments(parser: ArgumentParser) -> None:
    group = parser.add_argument_group(
        "a series of scans",
        "WHEN is days before the last scan, or a date. "
        "The earlier files take --earlier-label, --earlier-threshold, --earlier-invert, "
        "--earlier-slice and --earlier-array.",
    )
    repeated: Any = {"action": "append", "default": []}
    group.add_argument(
        "--earlier",
        nargs=2,
        metavar=("FILE", "WHEN"),
        help="once for each scan; the speed is then fitted",
        **repeated,
    )
    group.add_argument(
        "--earlier-organ",
        action=_OfLastScan,
        metavar="FILE",
        help="that scan's gland, to align it on --organ",
    )
    group.add_argument("--date", help="of the last scan, if WHEN is a date")
    group.add_argument(
        "--serum-psa",
        nargs=2,
        metavar=("VALUE", "WHEN"),
        help="once for each, in any unit",
        **repeated,
    )
    group.add_argument("--calibrate", metavar="NAME", help="also fit this parameter", **repeated)
    parsing.add(group, (*flags.SERIES, *flags.selection_flags("earlier")))


def inputs(arguments: Namespace) -> list[str]:
    return [name for file, _, *organ in arguments.earlier for name in (file, *organ)]


def read(arguments: Namespace, reader: files.Reader) -> dict[str, Any]:
    """The fields of an experiment that these flags set."""
    if not (arguments.earlier or arguments.serum_psa or arguments.calibrate or arguments.date):
        return {}
    from recon_core.scans.dates import days_before, read_date

    if arguments.date:
        read_date(arguments.date)
    with about("--earlier"):
        days = [days_before(when, arguments.date) for _, when, *_ in arguments.earlier]
    with about("--serum-psa"):
        psa = [
            (_number(value), days_before(when, arguments.date))
            for value, when in arguments.serum_psa
        ]
    scans = [
        Earlier(_placed(arguments, reader, number, file, organ), before)
        for number, ((file, _, *organ), before) in enumerate(
            zip(arguments.earlier, days, strict=True), 1
        )
    ]
    found = {"earlier": scans, "psa_series": psa, "calibrated": arguments.calibrate}
    return {name: tuple(values) for name, values in found.items() if values}


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{text!r} is not a number. Write it as 6.4.") from None


def _placed(
    arguments: Namespace, reader: files.Reader, number: int, file: str, organ: list[str]
) -> Any:
    if files.is_shape(file):
        return files.shape(file)
    choices = {
        k: v for k, v in parsing.given(arguments, flags.SELECTION).items() if k in _INHERITED
    }
    choices |= parsing.given(arguments, flags.selection_flags("earlier"))
    reader.source[f"earlier_{number}"] = {"file": file, **choices, "organ": next(iter(organ), None)}
    if organ and (arguments.organ is None or files.is_shape(arguments.organ)):
        raise InputError("--earlier-organ is aligned on the last scan's gland. Give --organ FILE.")
    organs: Any = tuple(files.read(name) for name in (*organ, arguments.organ)) if organ else None
    with about(file):
        placement, selection = (
            reader.placement or Placement(reader.domain),
            hindcast.Selection(**choices),
        )
        placed = hindcast.place_earlier(hindcast.read_scan(file), placement, selection, organs)
    reader.remark(f"{file}: {note}" for note in placed.placement.notes)
    return placed.picture


def entries(run: Run) -> dict[str, Any]:
    """For --json, with areas in the patient's mm²."""
    if run.last is None or (series := run.last.series) is None:
        return {}
    factor = run.domain.size_factor
    sizes = {name: factor * getattr(series, name) for name in ("area", "low", "high")}
    scans = [
        {
            "days_before": s.days_before,
            "area": factor * s.area,
            "fitted_area": factor * s.fitted_area,
            "dice": s.dice,
        }
        for s in series.scans
    ]
    ahead = series.forecast is not None
    return {
        "doubling_interval": series.doubling_interval,
        "scans": scans,
        "parameters": {name.rstrip("_"): value for name, value in series.values.items()},
        "psa_scale": series.psa_scale,
        "course": {"days": series.days, **sizes},
        "forecast": {"days": series.days[-1], **{k: v[-1] for k, v in sizes.items()}}
        if ahead
        else None,
    }

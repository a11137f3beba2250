"""From flags to a run that is ready to start. Any command that reconstructs can use these."""

from argparse import ArgumentParser, Namespace
from dataclasses import replace
from typing import Any

from recon_core import Experiment, InputError, Numerics, Run, load_run, paper_case
from recon_core.cli import files, parsing, series
from recon_core.cli.console import Console
from recon_core.errors import check_number
from recon_core.inverse import lesions
from recon_core.inverse.cases import CASES
from recon_core.inverse.concerns import assumed_doubling, series_span
from recon_core.inverse.experiment import in_patients_time
from recon_core.model import PRESETS, Domain, Parameters
from recon_core.results import flags

DEFAULT_DAYS = 15.0
_OF_A_LESION = ("days", "organ", "doubling_days", "doubling_range", "earlier", "fit_speed")
_GUESS_AND_MAPS = {role: name for role, name in flags.COMPANIONS.items() if role != "organ"}
DATA_USAGE = "(MEASUREMENT | --truth FILE | --case NAME | --repeat RUN.npz)"


def add_arguments(parser: ArgumentParser) -> None:
    data = parser.add_argument_group("the data (give one)").add_mutually_exclusive_group()
    data.add_argument("measurement", nargs="?", metavar="MEASUREMENT", help="the tumour at time T")
    data.add_argument("--truth", metavar="FILE", help="a tumour at time 0, to grow and then find")
    data.add_argument("--case", choices=CASES, help="one of the paper's experiments")
    data.add_argument("--repeat", metavar="RUN.npz", help="the data and settings of a run")
    parser.add_argument(
        "--as-published",
        action="store_true",
        help="with --case: the method, guess, tolerance, coupling and precision that give the "
        "paper's figures",
    )
    parser.add_argument(
        "--days", type=float, metavar="T", help=f"default: the case's, or {DEFAULT_DAYS:g}"
    )

    group = files.add_patient(parser, flags.SPEED)
    group.add_argument("--mri", metavar="FILE", help="an image for the figures to lie over")
    parsing.add(group, (*flags.WINDOW, flags.OUTLINE_ERROR, *flags.selection_flags("mri")))

    series.add_arguments(parser)

    group = parser.add_argument_group("method")
    group.add_argument("--guess", metavar="FILE", help="where to start (default: from the data)")
    parsing.add(group, flags.METHOD)

    group = parser.add_argument_group("synthetic data")
    parsing.add(group, flags.SYNTHETIC)
    group.add_argument("--truth-preset", choices=PRESETS, help="grow the truth with this preset")
    parsing.add_assignments(group, "--truth-set", "like --set, for the truth alone")

    group = parser.add_argument_group("further measurements")
    group.add_argument("--sigma", metavar="FILE", help="the nutrient at T, in g/L")
    group.add_argument("--p", metavar="FILE", help="the tissue PSA at T, in ng/mL/cc")
    parsing.add(group, [flags.PSA])
    parsing.add_assignments(
        group, "--weight", "of phi, sigma, p or psa in the misfit (default: 1 for each one given)"
    )

    files.add_arguments(
        parser,
        "For the other files there are --guess-label, --guess-slice and so on, "
        "and --sigma-array, --sigma-slice, --sigma-axes and the same for --p.",
    )
    for name in _GUESS_AND_MAPS.values():
        parsing.add(parser, flags.selection_flags(name))
    parsing.add_model(parser)
    parsing.add(parser, [flags.PIXELS])


def inputs(arguments: Namespace) -> list[str | None]:
    """The files that `build` reads."""
    names = ("measurement", "truth", "repeat", "mri", *flags.COMPANIONS.values())
    return [getattr(arguments, name) for name in names] + series.inputs(arguments)


def build(arguments: Namespace, console: Console) -> Run:
    """Read the files and check every setting. Nothing is solved yet."""
    reader = files.Reader(arguments)
    base = _base(arguments, reader, console)
    changes = parsing.given(arguments, flags.EXPERIMENT)
    if arguments.days is not None:
        changes["days"] = arguments.days
    if (organ := reader.organ()) is not None:
        changes["organ"] = organ
    for role, name in _GUESS_AND_MAPS.items():
        if (text := getattr(arguments, name)) is not None:
            changes[role] = reader.companion(text, role)
    changes |= series.read(arguments, reader)
    if arguments.days is None and "earlier" in changes:
        changes["days"] = span = series_span(changes["earlier"], changes.get("psa_series", ()))
        console.note(
            f"--days was not given, so T reaches back to the series' start: {span:g} days."
        )
    reader.check_flags_were_used()
    _check_roles(base, arguments, changes)

    lesion = {name: value for name, value in changes.items() if name in _OF_A_LESION}
    base = _for_lesion(replace(base, **lesion), arguments, reader.domain)
    parameters = parsing.parameters(base.parameters, arguments.preset, arguments.set)
    if arguments.truth_preset or arguments.truth_set:
        changes["truth_parameters"] = parsing.parameters(
            base.truth_parameters or parameters, arguments.truth_preset, arguments.truth_set
        )
    measured = [(name, 1.0) for name in ("sigma", "p", "psa") if f"{name}_measurement" in changes]
    experiment = replace(
        base,
        parameters=parameters,
        numerics=parsing.numerics(replace(base.numerics, side=reader.domain.longest), arguments),
        weights=parsing.weights(base.weights, measured + arguments.weight),
        **changes,
    )
    if "fixed_step" in changes and experiment.method != "fixed":
        console.warn("--fixed-step has no effect without --method fixed.")
    console.note(*reader.notes)
    mri, window = reader.mri() or reader.domain.mri, parsing.given(arguments, flags.WINDOW)
    if window and not mri:
        raise InputError(f"--{min(window)} is about the MRI. Give --mri too.")
    return Run(experiment, reader.placement, reader.source, mri and replace(mri, **window))


def _base(arguments: Namespace, reader: files.Reader, console: Console) -> Experiment:
    if arguments.case:
        if reader.domain.dimensions == 3:
            raise InputError("The paper's cases are 2D. With --3d, give a MEASUREMENT or --truth.")
        method, side = arguments.method or "auto", reader.domain.longest
        return paper_case(arguments.case, method, side, as_published=arguments.as_published)
    if arguments.as_published:
        raise InputError(
            "--as-published needs one of the paper's experiments, as in --case paper-15."
        )
    if arguments.repeat is not None:
        earlier = load_run(arguments.repeat)
        if reader.domain.dimensions > earlier.domain.dimensions:
            raise InputError("--repeat keeps the run in 2D. Drop --3d.")
        reader.domain, reader.placement = earlier.domain, earlier.placement
        if arguments.side not in (None, kept := earlier.domain.longest):
            raise InputError(f"--repeat keeps the run's side of {kept:g} µm. Drop --side.")
        return earlier.experiment
    if arguments.measurement is None and arguments.truth is None:
        raise InputError("Give a MEASUREMENT file, or --truth FILE, or --case paper-15.")
    if arguments.days is None and not arguments.earlier:
        console.note(f"--days was not given, so T = {DEFAULT_DAYS:g} days.")
    role, prefer = ("measurement", "phi_T") if arguments.truth is None else ("truth", "phi_0")
    given: Any = {role: reader.main(getattr(arguments, role), role, prefer)}
    if role == "measurement" and reader.placement:
        given["slices"] = reader.placement.slices
    numerics = parsing.numerics(Numerics(side=reader.domain.longest), arguments)
    return Experiment(days=DEFAULT_DAYS, numerics=numerics, **given)


def _for_lesion(e: Experiment, arguments: Namespace, domain: Domain) -> Experiment:
    """A repeated run keeps its own choices."""
    if arguments.repeat is None:
        preset = Parameters.preset(lesions.usual_preset(domain, assumed_doubling(e), e.organ))
        error = lesions.usual_outline_error(domain, in_patients_time(e))
        e = replace(e, parameters=preset, outline_error=error)
    if (millimetres := arguments.outline_error) is None:
        return e
    check_number("--outline-error", millimetres, 0, domain.longest * domain.scale / 1000, "mm")
    return replace(e, outline_error=1000 * millimetres / domain.scale)


def _check_roles(base: Experiment, arguments: Namespace, changes: dict[str, Any]) -> None:
    """Refuse a flag that would be ignored."""
    if base.truth is None:
        if arguments.truth_preset or arguments.truth_set or arguments.inverse_crime:
            raise InputError(
                "--truth-preset, --truth-set and --inverse-crime need --truth or --case."
            )
    elif any(field.endswith("_measurement") for field in changes):
        raise InputError(
            "--sigma, --p and --psa go with a MEASUREMENT. A truth grows its own: "
            "give only a weight, as in --weight sigma=1."
        )

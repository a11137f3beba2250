"""A report in one HTML file, with no script and no link to anything outside it."""

from base64 import b64encode
from collections.abc import Iterator

from recon_core.exports.command import repeat_command
from recon_core.exports.figures import ROWS, draw, heading, rows_of
from recon_core.exports.pages import render
from recon_core.inverse.experiment import mesh_of
from recon_core.model.growth_model import parameters_in_use
from recon_core.results import summary
from recon_core.results.run import Run
from recon_core.results.verdict import verdict_of
from recon_core.results.version import version

_DIAGNOSTICS = ("comparison", "curves", "iterations")
"""These figures are folded away, unless there is no better picture of the result."""


def _settings(run: Run) -> Iterator[tuple[str, object]]:
    experiment = run.experiment
    for role, choices in run.source.items():
        made = (f"{name}: {value}" for name, value in choices.items() if value is not None)
        yield role, ", ".join(made)
    for name, value in sorted(vars(experiment).items()):
        if isinstance(value, int | float | str):
            yield name, value
    yield "model", experiment.parameters.model_name
    of_truth = experiment.truth_parameters
    if of_truth and type(of_truth) is not type(experiment.parameters):
        yield "truth_model", f"{of_truth.model_name}: {summary.values_text(of_truth)}"
    weights = vars(experiment.weights).items()
    yield "weights", ", ".join(f"{name}: {weight:g}" for name, weight in weights)
    for name, value in vars(mesh_of(experiment)).items():
        sizes = getattr(value, "lengths", value)
        text = " × ".join(f"{n:g}" for n in sizes) if isinstance(sizes, tuple) else value
        yield f"numerics: {name}", text


def _figure(run: Run, name: str) -> tuple[str, str]:
    return ROWS[name].caption, b64encode(draw(run, "png", [name])).decode()


def report(run: Run) -> bytes:
    own, of_truth = run.experiment.parameters, run.experiment.truth_parameters
    used = [own, of_truth] if type(of_truth) is type(own) else [own]
    names = rows_of(run)
    shown = [name for name in names if name not in _DIAGNOSTICS] or ["comparison"]
    if run.experiment.truth is not None or shown == ["resolution"]:
        shown = list(dict.fromkeys(["comparison", *shown]))
    return render(
        "report.html",
        run=run,
        heading=heading(run),
        version=version(),
        verdict=verdict_of(run),
        is_scaled=bool(summary.speed_of(run)),
        figures=[_figure(run, name) for name in shown],
        diagnostics=[_figure(run, name) for name in names if name not in shown],
        command=repeat_command(run),
        settings=_settings(run),
        with_truth=len(used) == 2,
        parameters=(
            [info.symbol, *(getattr(each, name) for each in used), info.unit, info.help]
            for name, info in parameters_in_use(type(own), run.experiment.treatment).items()
        ),
    ).encode(errors="replace")

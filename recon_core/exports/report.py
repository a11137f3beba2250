"""A report in one HTML file, with no script and no link to anything outside it."""

from base64 import b64encode
from collections.abc import Iterator

from recon_core.exports.command import repeat_command
from recon_core.exports.figures import ROWS, draw, heading, rows_of
from recon_core.exports.pages import render
from recon_core.inverse.experiment import mesh_of
from recon_core.model.growth_model import parameters_in_use
from recon_core.results import past, summary
from recon_core.results.run import Run
from recon_core.results.version import version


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


def report(run: Run) -> bytes:
    size, metrics, speed = run.domain.size_name, run.metrics, summary.speed_of(run)
    titles = {size: f"{size.capitalize()} ({run.domain.size_unit})", **summary.METRIC_TITLES}
    own, of_truth = run.experiment.parameters, run.experiment.truth_parameters
    used = [own, of_truth] if type(of_truth) is type(own) else [own]
    return render(
        "report.html",
        run=run,
        heading=heading(run),
        version=version(),
        outcome=summary.outcome(run),
        results=([titles[k], *(metrics.get(f"{k}_{t}", "unknown") for t in "0T")] for k in titles),
        speed=speed,
        past=[*past.sentences(run), *past.scan_sentences(run)],
        notes=[
            *(note for note in summary.notes(run) if note != speed),
            *summary.choices(run),
        ],
        figures={
            ROWS[name].caption: b64encode(draw(run, "png", [name])).decode()
            for name in rows_of(run)
        },
        command=repeat_command(run),
        settings=_settings(run),
        with_truth=len(used) == 2,
        parameters=(
            [info.symbol, *(getattr(each, name) for each in used), info.unit, info.help]
            for name, info in parameters_in_use(type(own), run.experiment.treatment).items()
        ),
    ).encode(errors="replace")

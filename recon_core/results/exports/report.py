"""A report in one HTML file, with no script and no link to anything outside it."""

from base64 import b64encode
from collections.abc import Iterator
from pathlib import Path

from jinja2 import Template

from recon_core.inverse.experiment import mesh_of
from recon_core.model import PARAMETER_INFO
from recon_core.results import past, summary
from recon_core.results.exports.command import repeat_command
from recon_core.results.exports.figures import PARTS, draw, heading, parts_of
from recon_core.results.run import Run
from recon_core.results.version import version

_TEMPLATE = Template(Path(__file__).with_suffix(".html").read_text("utf-8"), autoescape=True)


def _settings(run: Run) -> Iterator[tuple[str, object]]:
    e = run.experiment
    for role, choices in run.source.items():
        yield role, ", ".join(f"{k}: {value}" for k, value in choices.items() if value is not None)
    yield from ((k, value) for k, value in vars(e).items() if isinstance(value, int | float | str))
    yield "weights", ", ".join(f"{name}: {w:g}" for name, w in vars(e.weights).items())
    for name, value in vars(mesh_of(e)).items():
        sizes = getattr(value, "lengths", value)
        text = " × ".join(f"{n:g}" for n in sizes) if isinstance(sizes, tuple) else value
        yield f"numerics: {name}", text


def report(run: Run) -> bytes:
    size = f"{run.domain.size_name.capitalize()} ({run.domain.size_unit})"
    metrics, titles = summary.metrics(run), {"area": size, **summary.METRIC_TITLES}
    used = list(filter(None, (run.experiment.parameters, run.experiment.truth_parameters)))
    return _TEMPLATE.render(
        run=run,
        heading=heading(run),
        version=version(),
        outcome=summary.outcome(run),
        results=([titles[k], *(metrics.get(f"{k}_{t}", "unknown") for t in "0T")] for k in titles),
        speed=(speed := summary.speed_of(run)),
        past=[*past.sentences(run), *past.scan_sentences(run)],
        notes=[
            summary.scale_meaning(run.scale),
            *(n for n in summary.notes(run) if n != speed),
            *summary.choices(run),
        ],
        figures={
            PARTS[k].caption: b64encode(draw(run, "png", [k])).decode() for k in parts_of(run)
        },
        command=repeat_command(run),
        settings=_settings(run),
        parameters=(
            [info.symbol, *(getattr(each, name) for each in used), info.unit, info.help]
            for name, info in PARAMETER_INFO.items()
        ),
    ).encode(errors="replace")

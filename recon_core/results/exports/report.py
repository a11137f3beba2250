"""A report in one HTML file, with no script and no link to anything outside it."""

import base64
from collections.abc import Iterable, Iterator, Sequence
from html import escape

from recon_core.model.parameters import PARAMETER_INFO
from recon_core.results import summary
from recon_core.results.exports import figures
from recon_core.results.exports.command import repeat_command
from recon_core.results.run import Run
from recon_core.results.version import version
from recon_core.solver.numerics import discretise

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2430; max-width: 62rem; margin: 2rem auto;
       padding: 0 1rem; overflow-wrap: anywhere; background: white }
h1 { margin-bottom: 0 } h2 { margin-top: 2rem; font-size: 1.2rem }
.quiet, figcaption { color: #566070 }
.outcome { padding: .7rem 1rem; border-left: 4px solid #009e73; background: #eef8f4 }
.doubt { border-color: #d55e00; background: #fdf1e8 }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { text-align: left; padding: .2rem 1.5rem .2rem 0; border-bottom: 1px solid #e2e6ec }
figure { margin: 1.5rem 0; break-inside: avoid } img { width: 100% }
pre { white-space: pre-wrap; background: #f3f5f8; padding: .7rem 1rem }
"""


def _table(heads: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    def line(tag: str, cells: Sequence[object]) -> str:
        texts = (f"{cell:.4g}" if isinstance(cell, float) else str(cell) for cell in cells)
        return "<tr>" + "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts) + "</tr>"

    return "\n".join(["<table>", line("th", heads), *(line("td", row) for row in rows), "</table>"])


def _results(run: Run) -> str:
    metrics = summary.metrics(run)
    titles = {"area": "Area (mm²)", **summary.METRIC_TITLES}
    against = "measurement" if run.experiment.truth is None else "truth"
    rows = (
        [title, *(metrics.get(f"{name}_{time}", "unknown") for time in "0T")]
        for name, title in titles.items()
    )
    return _table([f"Result, compared with the {against}", "t = 0", "t = T"], rows)


def _settings(run: Run) -> Iterator[tuple[str, object]]:
    experiment = run.experiment
    for role, choices in run.source.items():
        chosen = (f"{name}: {value}" for name, value in choices.items() if value is not None)
        yield role, ", ".join(chosen)
    for name, value in vars(experiment).items():
        if isinstance(value, int | float | str):
            yield name, value
    yield "weights", ", ".join(f"{name}: {w:g}" for name, w in vars(experiment.weights).items())
    mesh = discretise(experiment.numerics, experiment.parameters)
    box = {"domain": mesh.domain.lengths, "elements": mesh.elements}
    for name, value in (
        vars(mesh) | {k: " × ".join(f"{n:g}" for n in v) for k, v in box.items()}
    ).items():
        yield f"numerics: {name}", value


def _parameters(run: Run) -> str:
    sets = {"Value": run.experiment.parameters, "For the truth": run.experiment.truth_parameters}
    used = {head: parameters for head, parameters in sets.items() if parameters is not None}
    rows = (
        [info.symbol, *(getattr(each, name) for each in used.values()), info.unit, info.help]
        for name, info in PARAMETER_INFO.items()
    )
    return _table(["Parameter", *used, "Unit", "Meaning"], rows)


def _figure(run: Run, name: str) -> str:
    data = base64.b64encode(figures.draw(run, "png", [name])).decode()
    caption = escape(figures.PARTS[name].caption)
    return (
        f'<figure><img alt="{caption}" src="data:image/png;base64,{data}">'
        f"<figcaption>{caption}</figcaption></figure>"
    )


def report(run: Run) -> bytes:
    assert run.last is not None
    sound = run.finished and run.last.stop is not None and run.last.stop.explained
    notes = [summary.scale_meaning(run.scale), *summary.notes(run), *summary.choices(run)]
    effort = f"{run.last.index} iterations in {run.last.seconds:.1f} s"
    return f"""<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Hindcast report</title>
<style>{_STYLE}</style>
<h1>Hindcast report</h1>
<p class="quiet">{escape(f"{figures.heading(run)}; {effort}. Version {version()}.")}
For research and teaching, not for clinical decisions.</p>
<p class="outcome{"" if sound else " doubt"}">{escape(summary.outcome(run))}</p>
{_results(run)}
<ul>{"".join(f"<li>{escape(note)}</li>" for note in notes)}</ul>
{"".join(_figure(run, name) for name in figures.PARTS)}
<h2>To repeat this run</h2>
<pre>{escape(repeat_command(run))}</pre>
<h2>Settings</h2>
{_table(["Setting", "Value"], _settings(run))}
<h2>Parameters</h2>
{_parameters(run)}
</html>
""".encode(errors="replace")

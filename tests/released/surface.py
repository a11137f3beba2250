"""All that users' scripts and links can rely on, as JSON: `python -m tests.released.surface`.

surface.json is its output for the latest release. Make it again only when releasing.
"""

import contextlib
import dataclasses
import inspect
import io
import json
import tempfile

import numpy as np

import recon_core as hindcast
from dashboards.lessons import LESSONS
from dashboards.settings import Settings
from dashboards.views import VIEWS
from recon_core import cli

SMALL = "--side 600 --days 2 --pixels 32"
LINES = {
    "simulate": f"{SMALL} --out grown.npz",
    "reconstruct": f"--case paper-15 {SMALL} --ensemble 2 --workers 1 --out run.npz",
    "resume": "run.npz",
    "export": "run.npz --kind csv --out folder",
    "inspect": "grown.npz",
    "ages": "grown.npz --ages 2 --iterations 1 --workers 1",
    "sensitivity": "grown.npz --days 2 --iterations 0",
    "calibrate": "grown.npz grown.npz --days 2 --forecast 1 --workers 1",
    "sweep": "plan.toml --out swept --workers 1",
}
PLAN = 'tumours = ["paper"]\ndays = 1\nmax_iterations = 0\n[numerics]\nside = 600\n'


def signature(function):
    """[name, kind, default] for each argument. A default that is no plain value is "…"."""
    return [
        [p.name, p.kind.name, "required" if p.default is p.empty else _plain(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def _plain(value):
    return repr(value) if isinstance(value, int | float | str | tuple | None) else "…"


def _members(thing):
    kind = thing if isinstance(thing, type) else type(thing)
    names = (
        {*dir(thing), *(f.name for f in dataclasses.fields(kind) if f.init)}
        if (dataclasses.is_dataclass(kind))
        else set(dir(thing))
    )
    return {
        name: signature(member) if inspect.isroutine(member := getattr(thing, name, None)) else []
        for name in sorted(names)
        if not name.startswith("_")
    }


def api():
    """The exported names, and the objects that their functions return."""
    found = {}
    for name in hindcast.__all__:
        thing = getattr(hindcast, name)
        if isinstance(thing, type) and issubclass(thing, Exception):
            found[name] = {"bases": dict.fromkeys(base.__name__ for base in thing.__mro__)}
        else:
            found[name] = {"()": signature(thing), **(_members(thing) if name[0].isupper() else {})}
    tumour, small = (
        hindcast.Shape([hindcast.Ellipse(200, 200, 110, 110)]),
        hindcast.Numerics(side=400),
    )
    experiment = hindcast.Experiment(days=1, truth=tumour, numerics=small, max_iterations=0)
    run = hindcast.Run(experiment)
    (iterate,) = run.advance()
    np.save(file := io.BytesIO(), tumour.picture(32, 400) > 0.5)
    scan = hindcast.read_scan(file.getvalue())
    section = hindcast.select(scan, hindcast.Selection(pixel_size=0.02))
    placed = hindcast.place(section)
    returned = {
        "simulate": hindcast.simulate(tumour, 1, numerics=small),
        "check_gradient": hindcast.check_gradient(experiment),
        **{"run": run, "iterate": iterate, "scene": iterate.scene, "stop": iterate.stop},
        **{"scan": scan, "section": section, "placed": placed, "placement": placed.placement},
        "grid": placed.placement.grid,
    }
    found |= {f"a result: {name}": _members(thing) for name, thing in returned.items()}
    return found | {"metrics": _keys(iterate.metrics), "described": _keys(hindcast.describe(scan))}


def flags():
    """For each command, what each flag or positional argument takes."""

    def options(command):
        parser = cli._parser(command)._subparsers._group_actions[0].choices[command]
        return {
            name: {"values": repr(action.nargs), "choices": dict.fromkeys(action.choices or ())}
            for action in parser._actions
            for name in action.option_strings or [action.dest]
        }

    return {command: options(command) for command in cli.COMMANDS}


def _keys(value):
    if isinstance(value, list) and value:
        return _keys(value[0])
    return {key: _keys(item) for key, item in value.items()} if isinstance(value, dict) else None


def json_keys():
    found = {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        with open("plan.toml", "w") as plan:  # noqa: PTH123
            plan.write(PLAN)
        for command, line in LINES.items():
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                assert cli.main([command, *line.split(), "--json"]) == 0
            found[command] = _keys(json.loads(printed.getvalue()))
    return found


def links():
    settings = {name.rstrip("_"): None for name in Settings.param if name != "name"}
    return {"settings": settings, "view": dict.fromkeys(VIEWS), "lesson": dict.fromkeys(LESSONS)}


PARTS = {part.__name__: part for part in (api, flags, json_keys, links)}

if __name__ == "__main__":
    parts = (
        f' "{name}": {{\n'
        + ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in part().items())
        + "\n }"
        for name, part in PARTS.items()
    )
    print("{\n" + ",\n".join(parts) + "\n}")

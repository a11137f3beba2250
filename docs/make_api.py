"""Writes api.md from the docstrings: `python docs/make_api.py`. A test keeps it up to date."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import griffe

import recon_core

PAGE = Path(__file__).with_name("api.md")
_CONCERNS = "inverse.concerns"
RETURNED = {
    _CONCERNS: "Search Synthesis Misfit Speed Series",
    "inverse.iterate": "Iterate Stop Scene Estimate Seed Resolution SeriesFit ScanFit",
    "solver.growth": "Growth",
    "inverse.verification": "GradientCheck",
    "scans.selection": "Section",
    "scans.placing": "Placed",
    "scans.placement": "Placement",
    "model.mri": "Mri",
    "studies.ensembles.result": "Ensemble Member",
    "studies.ages": "AgeScan AgeFit",
    "studies.sensitivity": "Sensitivities Sensitivity",
    "studies.calibration": "Calibration",
    "studies.scenarios": "WhatIf Scenario",
    "studies.sweeps.outcomes": "Sweep",
    "studies.validation.report": "Validation",
    "cli.notebook": "Dashboard",
}
_STARS = {griffe.ParameterKind.var_positional: "*", griffe.ParameterKind.var_keyword: "**"}
_INTRODUCTION = """# API reference

Made from the docstrings by `python docs/make_api.py`. [Use Hindcast from Python](python.md) has
examples, and says [which units](python.md#units) apply where.
A `Tumour` is a `Shape` or a picture. `progress(activity, share)` is called at every time step.
"""


def _call(name: str, function: Any) -> str:
    words = []
    for each in function.parameters:
        if each.kind is griffe.ParameterKind.keyword_only and "*" not in words:
            words.append("*")
        if each.kind in _STARS:
            words.append(f"{_STARS[each.kind]}{each.name}: {each.annotation}")
        elif each.name not in ("self", "cls"):
            default = f" = {each.default}" if each.default else ""
            words.append(f"{each.name}: {each.annotation}{default}")
    returns = f" -> {function.returns}" if function.name != "__init__" else ""
    line = f"{name}({', '.join(words)}){returns}"
    if len(line) <= 96:
        return line
    return f"{name}(\n" + "".join(f"    {word},\n" for word in words) + f"){returns}"


def _member(member: Any, with_default: bool) -> str:
    about = " ".join(member.docstring.value.split()) if member.docstring else ""
    if member.is_function:
        head = re.sub(r",?\n\)", ")", _call(member.name, member)).replace("(\n    ", "(")
        head = head.replace("\n    ", " ")
    else:
        head = f"{member.name}: {member.annotation}" if member.annotation else member.name
        has_default = "class-attribute" in member.labels and member.value
        if with_default and has_default and not str(member.value).startswith("field("):
            head += f" = {member.value}"
    return f"- `{head}` {about}".rstrip()


def _section(thing: Any, with_default: bool) -> Iterator[str]:
    yield f"### {thing.name}"
    if thing.is_function:
        yield f"```python\n{_call(thing.name, thing)}\n```"
    elif thing.name == "Run":
        yield f"```python\n{_call(thing.name, thing['__init__'])}\n```"
    yield thing.docstring.value
    public = [m for name, m in thing.members.items() if not name.startswith("_")]
    if thing.name == "Parameters":
        yield "[The model](model.md#parameters) lists its fields."
        public = [member for member in public if member.is_function]
    if thing.is_class and public:
        yield "\n".join(_member(member, with_default) for member in public)


def reference() -> str:
    package = griffe.load("recon_core", search_paths=[PAGE.parents[1]])
    parts = [_INTRODUCTION.strip(), "## What `recon_core` exports"]
    for name in sorted(dir(recon_core), key=str.lower):
        home = getattr(recon_core, name).__module__.removeprefix("recon_core.")
        parts += _section(package[f"{home}.{name}"], with_default=True)
    parts.append("## What its functions return")
    for home, names in RETURNED.items():
        for name in names.split():
            parts += _section(package[f"{home}.{name}"], with_default=home == _CONCERNS)
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(reference(), "utf-8", newline="\n")

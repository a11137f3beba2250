"""Checks the built manual: `python docs/check_site.py build/manual`.

Sphinx checks the links. This checks that the site works offline, which a new release of the theme
or an image from the web could undo without a warning.
"""

import re
import sys
from collections.abc import Iterator
from pathlib import Path

_OTHER_HOST = r"""["']?((?:https?:)?//[^"'\s>)]+)"""
_LOADS = {
    ".html": rf"<(?!a\b)\w+[^>]*\s(?:src|srcset|href|data|poster)={_OTHER_HOST}",
    ".css": rf"(?:url\(|@import)\s*{_OTHER_HOST}",
}
"""Whatever a browser would fetch unasked. A link waits for a click."""


def problems(site: Path) -> Iterator[str]:
    if "fisher" not in _text(site / "searchindex.js"):
        yield "The search index is missing or empty."
    if "<math " not in _text(site / "model.html"):
        yield "model.html has no MathML."
    for path in sorted(site.rglob("*")):
        if path.suffix in _LOADS:
            text = _text(path)
            for address in re.findall(_LOADS[path.suffix], text):
                yield f"{path.relative_to(site)} loads {address}."
            # The converter passes on a command that it does not know.
            for command in re.findall(r"<m[io][^>]*>(\\\w+)<", text):
                yield f"{path.relative_to(site)} has an equation with the unknown {command}."


def _text(path: Path) -> str:
    return path.read_text("utf-8") if path.is_file() else ""


if __name__ == "__main__":
    sys.exit("\n".join(problems(Path(sys.argv[1]))) or None)

"""HTML from the folder `templates`. Whatever is filled in stays text."""

from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader

_TEMPLATES = Environment(
    loader=FileSystemLoader(Path(__file__).with_name("templates")), autoescape=True
)


def render(template: str, **values: Any) -> str:
    return _TEMPLATES.get_template(template).render(**values)

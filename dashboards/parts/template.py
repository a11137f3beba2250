"""A Panel template that stays quick with many roots.

Every slot of the page is a root of its own, so that CSS does the layout and a changed word never
lays out a plot again. Panel and Bokeh do work for all roots whenever one is added.
"""

from typing import Any

import panel as pn
from bokeh.document import Document


class Template(pn.Template):
    def __repr__(self) -> str:
        return "Template()"  # Panel prints every panel each time one is added.

    def server_doc(
        self, doc: Document | None = None, title: Any = None, location: Any = True
    ) -> Document:
        document = doc or pn.state.curdoc or Document()
        with document.models.freeze():
            return super().server_doc(document, title, location)

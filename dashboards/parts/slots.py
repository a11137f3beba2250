"""The page's layout, and how views get into it.

Every slot that holds a plot or a widget is a root of the document, so that CSS does the layout and
a changed widget never lays out a plot again. Roots are added when their view is first shown.
"""

from collections.abc import Mapping
from typing import Any

import panel as pn
from bokeh.document import Document
from bokeh.models import Column, Plot
from panel.io.resources import LOCAL_DIST, get_env

from dashboards.parts.browser import STATIC, Bridge

_LAYOUT = get_env().from_string((STATIC / "page.html").read_text(encoding="utf-8"))


def page_template(bridge: Bridge, variables: Mapping[str, Any]) -> pn.Template:
    pn.extension()  # Named as none, or the browser would load every one that was imported.
    template = pn.Template(_LAYOUT, items={"bridge": bridge})
    for name, value in variables.items():
        template.add_variable(name, value)
    # Panel sets this as it answers the request. With several processes, the connection may reach
    # another one, which would take the stylesheets from the internet.
    if pn.state.curdoc:
        pn.state.curdoc.template_variables["dist_url"] = LOCAL_DIST
    return template


def fill_slots(document: Document, slots: Mapping[str, Any]) -> None:
    """The browser moves each root to the element that has its slot's name as id."""
    with document.models.freeze(), pn.config.set(browser_info=False):
        for name, content in slots.items():
            look: Any = {"margin": 0, "sizing_mode": "stretch_both", "css_classes": [f"for-{name}"]}
            if isinstance(content, Plot):
                # It needs nothing of Panel's, which would double its cost.
                document.add_root(Column(children=[content], **look))
            else:
                pn.Column(content, **look).server_doc(
                    document, title=document.title, location=False
                )
    # Panel has detached the models that a new root shares with older ones, such as a map's ranges.
    for model in document.models:
        if model.document is None:
            model._attach_document(document)

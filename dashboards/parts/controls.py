"""Widgets in the page's style, and the ones that derive from a setting."""

from collections.abc import Callable, Iterable, Sequence
from html import escape
from typing import Any

import panel as pn
import param

from dashboards.parts.browser import WIDGET_STYLE, Bridge
from dashboards.settings import Settings
from dashboards.work.jobs import explain
from recon_core import InputError

_STYLE: dict[str, Any] = {"stylesheets": [WIDGET_STYLE], "margin": 0}
UNSET = "(unset)"
"""Stands for None in a Select, which would show None as a blank."""


class NumberInput(pn.widgets.FloatInput):
    """Panel's own shows "NaN" once its value has been set to None."""

    def _process_param_change(self, params: dict[str, Any]) -> dict[str, Any]:
        emptied = {"value": None} if params.get("value", 0) is None else {}
        return super()._process_param_change(params) | emptied


class Controls:
    """Makes one visitor's widgets. A refused action or value becomes a message on the page."""

    def __init__(self, settings: Settings, bridge: Bridge, after: Callable[[], None]) -> None:
        self._settings, self._bridge, self._after = settings, bridge, after
        self._acting = False
        self._watchers: list[Any] = []

    def close(self) -> None:
        """Let go of the settings, which outlive the page."""
        for watcher in self._watchers:
            self._settings.param.unwatch(watcher)
        self._watchers.clear()
        self._bridge.forget_handlers()

    def on(self, kind: str, action: Callable[[dict[str, Any]], object]) -> None:
        """Answer a message from the page."""
        self._bridge.answer(kind, self.guarded(action))

    def on_press(self, name: str, action: Callable[[], object]) -> None:
        """Answer the template's button that has this data-action."""
        self.on(name, lambda _message: action())

    def attempt(self, action: Callable[..., object], *arguments: Any) -> None:
        try:
            action(*arguments)
        except Exception as error:
            self._bridge.tell(explain(error))

    def guarded(self, action: Callable[..., object]) -> Callable[..., None]:
        """`action`, with its errors shown and the page brought up to date at once."""

        def guarded_action(*arguments: Any) -> None:
            # An action that sets widgets calls theirs, and must not be drawn half done.
            nested, self._acting = self._acting, True
            self.attempt(action, *arguments)
            self._acting = nested
            if not nested:
                self._after()

        return guarded_action

    def redraw_on_change(self, *widgets: Any) -> None:
        for each in widgets:
            each.param.watch(self.guarded(lambda _event: None), "value")

    def button(
        self, label: str, action: Callable[[], object], *, primary: bool = False, **options: Any
    ) -> pn.widgets.Button:
        return pn.widgets.Button(
            label=label,
            on_click=self.guarded(lambda _event: action()),
            css_classes=["primary"] if primary else [],
            **_STYLE | options,
        )

    def setting(
        self, name: str, along: Callable[[Any], dict[str, Any]] | None = None, **options: Any
    ) -> pn.widgets.Widget:
        """A widget with the label, the help and the bounds that the setting declares.

        `along(value)` gives other settings that must change with this one.
        """
        settings, declared = self._settings, self._settings.param[name]

        def shown(value: Any) -> Any:
            if isinstance(declared, param.Boolean):
                return [declared.label] if value else []
            return UNSET if value is None and isinstance(declared, param.Selector) else value

        options = {"label": declared.label, "value": shown(getattr(settings, name))} | options
        if isinstance(declared, param.Boolean):
            # A group of one, since a lone Checkbox has no label that a screen reader finds.
            kind: Any = pn.widgets.CheckBoxGroup
            options["options"] = [declared.label]
        elif isinstance(declared, param.Selector):
            kind = pn.widgets.Select
            options["options"] = {title: shown(value) for title, value in declared.names.items()}
            options.setdefault("description", declared.doc)
        else:
            # The widget has no bounds of its own: it would drop a wrong value without a word.
            kind = pn.widgets.IntInput if type(declared) is param.Integer else NumberInput
            (low, high), help_text = declared.bounds, escape(str(declared.doc), quote=False)
            options = {
                "description": f"{help_text} From {low:g} to {high:g}.",
                "placeholder": "automatic" if declared.default is None else "",
                "step": declared.step or 1,
            } | options
        control = widget(kind, **options)

        def store(event: param.parameterized.Event) -> None:
            try:
                if event.new is None and declared.default is not None:
                    raise InputError(f"{declared.label} needs a number.")
                value = settings.checked(name, chosen(control))
                if value != getattr(settings, name):
                    settings.param.update({name: value} | (along(value) if along else {}))
            finally:
                control.value = shown(getattr(settings, name))

        control.param.watch(self.guarded(store), "value")
        self._watchers.append(
            settings.param.watch(lambda event: setattr(control, "value", shown(event.new)), name)
        )
        return control


def chosen(control: pn.widgets.Widget) -> Any:
    if isinstance(control, pn.widgets.CheckBoxGroup):
        return bool(control.value)
    return None if control.value == UNSET else control.value


def widget(kind: Any, **options: Any) -> Any:
    sizing = {} if "width" in options else {"sizing_mode": "stretch_width"}
    return kind(**_STYLE | sizing | options)


def text(html: str = "", **options: Any) -> pn.pane.HTML:
    return widget(pn.pane.HTML, object=html, disable_math=True, **options)


def row(*items: Any, align: str = "end", **styles: str) -> pn.Row:
    for item in items:
        item.styles = item.styles | {"align-self": align}
    return widget(pn.Row, objects=list(items), styles={"gap": "8px"} | styles)


def wrapping_row(*items: Any) -> pn.FlexBox:
    """For items with a width of their own."""
    return widget(pn.FlexBox, objects=list(items), gap="4px 10px", align_items="end")


def column(*items: Any, **styles: str) -> pn.Column:
    return widget(pn.Column, objects=list(items), styles={"gap": "8px"} | styles)


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """`rows` hold HTML."""
    head = "".join(f"<th>{escape(title)}</th>" for title in header)
    body = "".join(f"<tr>{''.join(f'<td>{cell}</td>' for cell in cells)}</tr>" for cells in rows)
    return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"


def figures(values: dict[str, str]) -> str:
    """Numbers to be read from across a room."""
    items = "".join(f"<div><dt>{name}</dt><dd>{value}</dd></div>" for name, value in values.items())
    return f"<dl>{items}</dl>"


def number(value: float) -> str:
    return f"{value:{',.0f' if value >= 100 else '.3g'}}"


def symbol(name: str) -> str:
    """A symbol such as K_ρ, with its subscript."""
    base, _, subscript = escape(name).partition("_")
    return f"{base}<sub>{subscript}</sub>" if subscript else base

"""Makes Bokeh remember the defaults of its properties.

It works out and validates a default at every reading, and building and sending a page reads tens
of thousands. That was two fifths of the time for which a class waited.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

from bokeh.core.has_props import HasProps
from bokeh.core.property.bases import ParameterizedProperty
from bokeh.core.property.descriptors import PropertyDescriptor

_IMMUTABLE = (type(None), bool, int, float, str)
_UNKNOWN = object()


def _remembered(as_text: Callable[[Any], str]) -> Callable[[Any], str]:
    def text(self: Any) -> str:
        if "_text" not in vars(self):
            self._text = as_text(self)
        return self._text

    return text


@cache
def remember_defaults() -> None:
    """Only those that no theme changes, and that models can share."""
    get_default, is_unstable = (
        PropertyDescriptor._get_default,
        PropertyDescriptor.has_unstable_default,
    )
    defaults: dict[tuple[type, str], Any] = {}
    unstable: dict[tuple[type, str], bool] = {}

    def remembered_default(self: PropertyDescriptor[Any], obj: HasProps) -> Any:
        if obj.themed_values():
            return get_default(self, obj)
        key = type(obj), self.name
        value = defaults.get(key, _UNKNOWN)
        if value is _UNKNOWN:
            value = get_default(self, obj)
            if type(value) in _IMMUTABLE and not self.has_unstable_default(obj):
                defaults[key] = value
        return value

    def remembered_instability(self: PropertyDescriptor[Any], obj: HasProps) -> bool:
        key = type(obj), self.name
        if key not in unstable:
            unstable[key] = is_unstable(self, obj)
        return unstable[key]

    def themed_values(self: HasProps) -> dict[str, Any] | None:
        """Bokeh's own looks for a missing theme through a slow `__getattr__`."""
        return vars(self).get("__themed_values__")

    HasProps.themed_values = themed_values  # type: ignore[method-assign]
    # A container's validation writes out its type for an error, whether or not there is one.
    ParameterizedProperty.__str__ = _remembered(ParameterizedProperty.__str__)  # type: ignore
    PropertyDescriptor._get_default = remembered_default  # type: ignore[method-assign]
    PropertyDescriptor.has_unstable_default = remembered_instability  # type: ignore[method-assign]

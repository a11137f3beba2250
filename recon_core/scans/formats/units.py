"""Units of length, as headers spell them."""

import re
import unicodedata

_MILLIMETRES = {
    1e-7: ("angstrom", "å", "ångström"),
    1e-6: ("nm", "nanometer"),
    1e-3: ("um", "μm", "μ", "u", "mum", "\\u00b5m", "micron", "micrometer", "mikrometer"),
    1.0: ("mm", "millimeter"),
    10.0: ("cm", "centimeter"),
    25.4: ("in", "inch", "inche"),
    100.0: ("dm", "decimeter"),
    1000.0: ("m", "meter"),
}


def millimetres(unit: object) -> float | None:
    """One of this unit in mm, or None if it is no known length."""
    spelled = re.sub(r"[\s\"'\[\]._-]", "", unicodedata.normalize("NFKC", str(unit))).lower()
    spelled = spelled.removesuffix("s").replace("metre", "meter")
    return next((size for size, names in _MILLIMETRES.items() if spelled in names), None)


def unit_name(size: float) -> str | None:
    """The name of the unit that is `size` mm long, if there is one."""
    return _MILLIMETRES[size][0] if size in _MILLIMETRES else None

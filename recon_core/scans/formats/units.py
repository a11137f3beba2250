"""Units of length, as headers spell them."""

import html
import re
import unicodedata

from recon_core.scans.scan import tidy_name

_MILLIMETRES = {
    1e-7: ("angstrom", "å", "ångström"),
    1e-6: ("nm", "nanometer"),
    1e-3: ("um", "μm", "μ", "u", "mum", "μmeter", "micron", "micrometer", "mikrometer"),
    1.0: ("mm", "millimeter"),
    10.0: ("cm", "centimeter"),
    25.4: ("in", "inch", "inche"),
    100.0: ("dm", "decimeter"),
    1000.0: ("m", "meter"),
}
_TEX_COMMANDS = {
    r"\\(?:up|text|math)?(?:mu|micro)": "μ",
    r"\\(?:u00b5|u03bc|xb5)": "μ",
    r"\\AA|\\angstrom": "å",
    r"\\(?:mathrm|mathit|textrm|text|rm|mbox|unit|si)(?![a-z])": "",
}
"""What each stands for. Plotting scripts write units so, and ImageJ escapes them as Java does."""


def millimetres(unit: object) -> float | None:
    """One of this unit in mm, or None if it is no known length."""
    text = html.unescape(str(unit)[:200]).replace("Âµ", "μ").replace("Î¼", "μ")
    for command, meaning in _TEX_COMMANDS.items():
        text = re.sub(command, meaning, text, flags=re.IGNORECASE)
    spelled = re.sub(r"[\s\"'\[\](){}$\\,;!~._-]", "", unicodedata.normalize("NFKC", text)).lower()
    spelled = spelled.removesuffix("s").replace("metre", "meter")
    return next((size for size, names in _MILLIMETRES.items() if spelled in names), None)


def unknown_unit_note(unit: object) -> str:
    return f'The unit "{tidy_name(unit)}" is no known length. Give the pixel size.'


def unit_name(size: float) -> str | None:
    """The name of the unit that is `size` mm long, if there is one."""
    return _MILLIMETRES[size][0] if size in _MILLIMETRES else None

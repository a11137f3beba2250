"""Units of length, as headers spell them."""

_MILLIMETRES = {
    1e-6: ("nm", "nanometer", "nanometre"),
    1e-3: ("um", "µm", "μm", "\\u00b5m", "micron", "micrometer", "micrometre"),
    1.0: ("mm", "millimeter", "millimetre"),
    10.0: ("cm", "centimeter", "centimetre"),
    25.4: ("in", "inch", "inche"),
    1000.0: ("m", "meter", "metre"),
}


def millimetres(unit: object) -> float | None:
    """One of this unit in mm, or None if it is no known length."""
    spelled = str(unit).strip(" \"'").lower().removesuffix("s")
    return next((size for size, names in _MILLIMETRES.items() if spelled in names), None)

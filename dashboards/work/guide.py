"""From an opened lesion through its gland and its MRI to its doubling time."""

from functools import cache
from itertools import pairwise
from typing import Any

from dashboards.work.workspace import Loaded, Workspace
from recon_core.model import PRESETS, SIDE

STEPS = ("organ", "mri", "speed")
"""The first two are the roles of the files that they ask for."""
SUGGESTED_SPEED = {"doubling_days": 1095, "doubling_low": 730, "doubling_high": 1825}
"""Something to start from, in days. It rests on no measurement, and the page says so."""
NO_RANGE = {"doubling_low": None, "doubling_high": None}
"""In 3D a range is left to be asked for, since it triples a run of minutes."""
SUGGESTED_DAYS = 1095
_EXAMPLE_VOLUME = {"volume": True, "side": 2250.0}
"""A smaller side makes the lesion smaller in the model, and the run shorter."""
EXAMPLE_SETTINGS = {**SUGGESTED_SPEED, **PRESETS["gland"], "days": SUGGESTED_DAYS}


class Guide:
    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self.step = ""
        """One of `STEPS`, or empty."""
        self.drawing_wall = False
        """Whether the drawing tools act on the wall, and not on the tumour."""

    def end(self) -> None:
        self.go_to("")

    def advance(self) -> None:
        self.go_to(dict(pairwise(STEPS)).get(self.step, ""))

    def go_to(self, step: str) -> None:
        self.step, self.drawing_wall = step, False
        settings = self._workspace.settings
        if step == "speed" and not (self._workspace.doubling_days or self._workspace.earlier):
            untouched = settings.days == settings.defaults()["days"]
            settings.param.update(
                SUGGESTED_SPEED | (NO_RANGE if self._workspace.in_3d else {}),
                days=SUGGESTED_DAYS if untouched else settings.days,
            )


@cache
def example_files(in_3d: bool = False) -> dict[str, Loaded]:
    """The made-up patient, read and placed as a visitor's files would be."""
    from recon_core import Selection, place, place_mri, place_organ, select
    from recon_core.scans.anatomy import organ_surface
    from recon_core.scans.example import FILES, example_scans

    scans = example_scans()
    choices = _EXAMPLE_VOLUME if in_3d else {}
    section = select(scans["measurement"], Selection(volume=in_3d))
    lesion = place(section, choices.get("side", SIDE), fit=True)
    pictures: dict[str, Any] = {
        "measurement": lesion.picture,
        "organ": place_organ(scans["organ"], lesion.placement),
        "mri": place_mri(scans["mri"], lesion.placement),
    }
    sources = {role: {"file": name, "fit": role == "measurement"} for role, name in FILES.items()}
    sources["measurement"] |= choices
    surfaces = (
        {"organ": organ_surface(scans["organ"], lesion.placement, Selection())} if in_3d else {}
    )
    return {
        role: Loaded(
            pictures[role], lesion.placement, sources[role], scans[role], surfaces.get(role)
        )
        for role in pictures
    }

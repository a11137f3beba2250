"""From an opened lesion through its gland and its MRI to its doubling time."""

from itertools import pairwise

from dashboards.work.workspace import Workspace
from recon_core.model import Parameters

STEPS = ("organ", "mri", "speed")
"""The first two are the roles of the files that they ask for."""
SUGGESTED_SPEED = {"doubling_days": 1095, "doubling_low": 730, "doubling_high": 1825}
"""Something to start from, in days. It rests on no measurement, and the page says so."""
NO_RANGE = {"doubling_low": None, "doubling_high": None}
"""In 3D a range is left to be asked for, since it triples a run of minutes."""
SUGGESTED_DAYS = 1095
EXAMPLE_SETTINGS = {**SUGGESTED_SPEED, **Parameters.presets["gland"], "days": SUGGESTED_DAYS}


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
        if step == "speed" and not self._workspace.in_patients_time:
            untouched = settings.days == settings.defaults(settings.model)["days"]
            settings.param.update(
                SUGGESTED_SPEED | (NO_RANGE if self._workspace.files.in_3d else {}),
                days=SUGGESTED_DAYS if untouched else settings.days,
            )

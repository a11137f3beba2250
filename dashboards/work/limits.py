"""How large a solve may be on a server that others share."""

import math

from recon_core import Experiment, InputError
from recon_core.inverse.experiment import in_patients_time, mesh_of
from recon_core.solver.numerics import most_days

MAX_WORK = 4e8
"""Elements × time steps in one solve. The paper's literal year takes 2.4e8."""
MAX_VOLUME = 2.6e6
"""Elements in 3D, which memory limits. A scaled lesion takes up to 1.5 million."""


def check_work(experiment: Experiment) -> None:
    """Refuse a solve that is too large for a server that others share."""
    for parameters in filter(None, (experiment.parameters, experiment.truth_parameters)):
        mesh = mesh_of(experiment, parameters)
        if len(mesh.elements) == 3:
            if math.prod(mesh.elements) > MAX_VOLUME:
                raise InputError(
                    f"{' × '.join(map(str, mesh.elements))} elements are above the dashboard's "
                    f"limit of {MAX_VOLUME / 1e6:g} million. Open the file with a smaller side, "
                    "or run it with the hindcast command."
                )
            continue
        # Until the speed is measured, a patient's T may be any time that the model allows.
        days = most_days(parameters) if in_patients_time(experiment) else experiment.days
        steps = days / mesh.step
        if math.prod(mesh.elements) * steps > MAX_WORK:
            raise InputError(
                f"{max(mesh.elements)}² elements × {steps:.0f} time steps is above the dashboard's "
                f"limit of {MAX_WORK:.0e}. Use a shorter time, a smaller patch or a longer step, "
                "or run it with the hindcast command."
            )

"""Where a time step's time goes, and whether the compiled code uses vector instructions."""

import os
import re
import subprocess
import sys
import tempfile
from functools import partial

import numba
import numpy as np

from benchmarks.common import reference, timed
from recon_core.model.phase_field import Parameters
from recon_core.solver.modes import FORWARD
from recon_core.solver.numerics import Numerics, discretise
from recon_core.solver.solver import shared_solver
from recon_core.solver.tuned import step_kernel as kernels
from recon_core.solver.tuned.kernels import INSTRUCTION, QUADRATURE, REACT
from recon_core.solver.tuned.stepper import TunedStepper

_CALLS = 200


def compilation_seconds() -> float:
    """How much longer a fresh process takes to its first step when the cache is empty."""
    command = [sys.executable, "-c", "from benchmarks.common import warm_up; warm_up()"]
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        start = partial(subprocess.run, command, env=environment, check=True)
        cold, _ = timed(start, repeats=1, warm=False)
        warm, _ = timed(start, repeats=1, warm=False)
    return cold - warm


def arithmetic_instructions() -> tuple[int, int]:
    """Packed and scalar single-precision arithmetic in the x86 code of the plans' kernels."""
    # Cached code cannot be inspected, so compile it afresh.
    fresh = numba.njit(kernels.execute.py_func)
    fresh(np.zeros(0, INSTRUCTION), (np.zeros(0, np.float32),) * 4)
    found = re.findall(
        r"\bv?(?:add|sub|mul|div|fn?m(?:add|sub)\d+)([ps])s\b",
        fresh.inspect_asm(fresh.signatures[0]),
    )
    return found.count("p"), found.count("s")


def iteration_parts() -> dict[str, float]:
    """Microseconds for each part of one iteration of a step, at day 90."""
    parameters = Parameters()
    solver = shared_solver(parameters, discretise(Numerics(), parameters), with_all_fields=True)
    initial = solver.initial_fields(solver.spaces[0].project(reference("phi_0")))
    *_, state = solver.states(initial, [90])
    step = state.steps[0]
    stepper = solver.stepper()
    assert isinstance(stepper, TunedStepper)
    system = stepper.systems(step.window, step.shift)
    stepper.force(state.layout, state.value, FORWARD)
    arrays = stepper.arrays(system)
    operator = system.operators[FORWARD]
    reacts = np.isin(operator["kind"], (QUADRATURE, REACT))
    plans = {
        "reaction terms": operator[reacts],
        "mass, stiffness and transfers": operator[~reacts],
        "preconditioner": system.preconditioner,
    }

    def microseconds(plan: np.ndarray) -> float:
        repeated = np.tile(plan, _CALLS)
        repeated["rest_of_pass"] = 0  # In 2D each instruction can stand alone.
        return 1e6 * timed(lambda: kernels.execute(repeated, arrays))[0] / _CALLS

    return {name: microseconds(plan) for name, plan in plans.items()}

"""Measure the solver beside its baseline, in one run, and print Markdown tables.

python -m benchmarks [--rivals] [--paper-settings]
"""

import argparse
from collections.abc import Iterator

from benchmarks import baseline, kernels, rivals, solver, workers
from benchmarks.common import error, machine, table, warm_up
from recon_core.solver.numerics import Numerics


def _figures(paper_settings: bool) -> Iterator[tuple[str, float, str]]:
    """Each piece of work, its figure and the unit."""
    forward, _ = solver.forward(90)
    misfit, gradient = solver.gradient()
    yield "misfit and gradient, over a forward solve of 90 days", gradient / forward, "×"
    yield "misfit and gradient, over the misfit alone", gradient / misfit, "×"
    yield "one Landweber iteration, T = 15", solver.iteration("paper-15", "landweber"), "s"
    yield "one adaptive iteration, T = 365", solver.iteration("paper-365", "adaptive"), "s"
    yield "peak memory, T = 365", solver.peak_gigabytes(Numerics()), "GB"
    yield "peak memory, T = 365, Δt = 0.1", solver.peak_gigabytes(Numerics(step=0.1)), "GB"
    if paper_settings:
        yield (
            "peak memory, T = 365, paper's settings",
            solver.peak_gigabytes(Numerics.paper()),
            "GB",
        )
    yield "four times the elements", solver.forward(90, Numerics(elements=512))[0] / forward, "×"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rivals", action="store_true", help="also time py-pde and Nutils")
    parser.add_argument("--paper-settings", action="store_true", help="also their peak memory")
    arguments = parser.parse_args()
    warm_up()
    print(machine(), "\n")

    b, phi = baseline.timed_solve(repeats=3)
    solves: list[tuple[str, float, float | None]] = [("baseline, 90 days: B", b, error(phi, 90))]
    solves += [(f"Hindcast, {days} days", *solver.forward(days)) for days in (15, 90, 365)]
    if arguments.rivals:
        solves += rivals.measure()
    rows = [(name, f"{s:.3g}", "" if e is None else f"{e:.2%}") for name, s, e in solves]
    print(table(("solve", "seconds", "error of φ"), rows), flush=True)

    lines = [(work, f"{x:.3g} {unit}") for work, x, unit in _figures(arguments.paper_settings)]
    print(table(("work", "measured"), lines), flush=True)

    parts = [(part, f"{time:.0f}") for part, time in kernels.iteration_parts().items()]
    print(table(("part of one iteration at day 90", "µs"), parts))
    print(f"Compilation: {kernels.compilation_seconds():.1f} s")
    packed, scalar = kernels.arithmetic_instructions()
    print(f"Arithmetic instructions: {packed} packed, {scalar} scalar")
    print(f"auto at T = 90, all cores over one: {solver.thread_speedup():.2f} times as fast")
    for kind, figures in workers.measure().items():
        print(f"Two {kind} workers over one: {figures['speedup']:.2f} times the throughput")


if __name__ == "__main__":
    main()

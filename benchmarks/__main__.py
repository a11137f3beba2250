"""Measure the solver beside its baseline, in one run, and print Markdown tables.

python -m benchmarks [--rivals] [--paper-settings]
"""

import argparse
from collections.abc import Iterator

from benchmarks import baseline, kernels, rivals, solver, startup, workers
from benchmarks.common import error, machine, reference, table, timed
from recon_core.growth import warm_up
from recon_core.numerics import Numerics


def _targets(b: float, paper_settings: bool) -> Iterator[tuple[str, float, float, str]]:
    """Each piece of work, its figure, the most it may be, and their unit."""
    forward, _ = solver.forward(90)
    yield "forward, 90 days", forward, b / 5, "s"
    misfit, gradient = solver.gradient()
    yield "misfit and gradient, over that forward solve", gradient / forward, 2.5, "×"
    yield "misfit and gradient, over the misfit alone", gradient / misfit, 2.5, "×"
    yield "one Landweber iteration, T = 15", solver.iteration("paper-15", "landweber"), b / 10, "s"
    yield "one adaptive iteration, T = 365", solver.iteration("paper-365", "adaptive"), 4 * b, "s"
    yield "peak memory, T = 365", solver.peak_gigabytes(Numerics()), 1, "GB"
    yield "peak memory, T = 365, Δt = 0.1", solver.peak_gigabytes(Numerics(step=0.1)), 2, "GB"
    if paper_settings:
        yield (
            "peak memory, T = 365, paper's settings",
            solver.peak_gigabytes(Numerics.paper()),
            2,
            "GB",
        )
    yield "four times the elements", solver.forward(90, Numerics(elements=512))[0] / forward, 5, "×"
    listening, drawn, _ = startup.visit(cold=False)
    yield "first page, from the request", drawn - listening, b, "s"
    yield "first page, from launching the server", drawn, b, "s"
    yield "first result, from launching on a cold cache", startup.visit(cold=True)[2], 10 * b, "s"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rivals", action="store_true", help="also time py-pde and Nutils")
    parser.add_argument("--paper-settings", action="store_true", help="also their peak memory")
    arguments = parser.parse_args()
    warm_up()
    print(machine(), "\n")

    initial = reference("phi_0")
    b, phi = timed(lambda: baseline.grow(initial, 90), repeats=3, warm=False)
    solves: list[tuple[str, float, float | None]] = [("baseline, 90 days: B", b, error(phi, 90))]
    solves += [(f"Hindcast, {days} days", *solver.forward(days)) for days in (15, 90, 365)]
    solves += rivals.measure() if arguments.rivals else []
    rows = [(name, f"{s:.3g}", "" if e is None else f"{e:.2%}") for name, s, e in solves]
    print(table(("solve", "seconds", "error of φ"), rows), flush=True)

    verdicts = [
        (work, f"{value:.3g} {unit}", f"≤ {most:.3g} {unit}", "yes" if value <= most else "no")
        for work, value, most, unit in _targets(b, arguments.paper_settings)
    ]
    print(table(("work", "measured", "target", "met"), verdicts), flush=True)

    parts = [(part, f"{time:.0f}") for part, time in kernels.iteration_parts().items()]
    print(table(("part of one iteration at day 90", "µs"), parts))
    print(f"Compilation: {kernels.compilation_seconds():.1f} s")
    print(
        "Arithmetic instructions: {} packed, {} scalar".format(*kernels.arithmetic_instructions())
    )
    print(f"auto at T = 90, all cores over one: {solver.thread_speedup():.2f} times as fast")
    for kind, figures in workers.measure().items():
        print(f"Two {kind} workers over one: {figures['speedup']:.2f} times the throughput")


if __name__ == "__main__":
    main()

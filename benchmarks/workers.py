"""The throughput of two workers against one single-threaded worker, local and on Dask.

python benchmarks/workers.py
"""

import json
import logging
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import AbstractContextManager, contextmanager
from importlib.util import find_spec
from pathlib import Path

from recon_core.studies.executors import open_executor
from recon_core.studies.sweeps.folder import Folder
from recon_core.studies.sweeps.outcomes import SWEEP
from recon_core.studies.sweeps.plan import PlannedRun, read_plan
from recon_core.studies.sweeps.running import run_cases

CASES = 16
_PLAN = 'tumours = "paper"\ndays = 15\nnoise = 0.1\nseeds = {seeds}\n'


@contextmanager
def _dask(workers: int) -> Iterator[Executor]:
    from distributed import LocalCluster

    quiet = {"dashboard_address": "127.0.0.1:0", "silence_logs": logging.CRITICAL}
    with (
        LocalCluster(n_workers=workers, threads_per_worker=1, host="127.0.0.1", **quiet) as cluster,
        open_executor(scheduler=cluster.scheduler_address) as executor,
    ):
        yield executor


def _seconds(cases: Sequence[PlannedRun], executor: Executor) -> float:
    """The time until the last case is on disk. The plots come after that."""
    with tempfile.TemporaryDirectory() as out:
        start = time.perf_counter()
        for tally in run_cases(Folder(Path(out), cases, SWEEP), executor=executor):
            seconds = time.perf_counter() - start
            if tally.failed:
                raise RuntimeError("A case failed, so its time means nothing.")
    return seconds


def measure(count: int = CASES) -> dict[str, dict[str, float]]:
    """A sweep of `count` reconstructions at T = 15, on workers that have already started."""
    with tempfile.TemporaryDirectory() as folder:
        plan = Path(folder) / "plan.toml"
        plan.write_text(_PLAN.format(seeds=list(range(count))))
        cases = read_plan(plan)
    kinds: dict[str, Callable[[int], AbstractContextManager[Executor]]] = {"local": open_executor}
    if find_spec("distributed"):
        kinds["dask"] = _dask
    figures = {}
    for kind, start in kinds.items():
        rates = []
        for workers in (1, 2):
            with start(workers) as executor:
                _seconds(cases[: 2 * workers], executor)
                rates.append(60 * count / _seconds(cases, executor))
        figures[kind] = {
            "one_worker_cases_per_minute": rates[0],
            "two_workers_cases_per_minute": rates[1],
            "speedup": rates[1] / rates[0],
        }
    return figures


if __name__ == "__main__":
    print(json.dumps(measure(), indent=2))

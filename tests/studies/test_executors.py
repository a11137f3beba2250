import os
import socket
import sys
import time
from functools import partial
from pathlib import Path

import psutil
import pytest
from threadpoolctl import threadpool_info

from recon_core.errors import Cancelled, InputError, WorkerLost
from recon_core.progress import silent
from recon_core.studies import cluster
from recon_core.studies.executors import completed, open_executor


def job(code):
    """A job that a worker can run without importing this file."""
    return partial(eval, f"(lambda os, time: {code})(*map(__import__, ['os', 'time']))", {})


def run(executor, *codes):
    futures = [executor.submit(job(code)) for code in codes]
    return [future.exception() or future.result() for future in futures]


def test_without_an_executor_each_step_runs_one_job_with_the_callers_progress():
    seen = []
    jobs = [lambda progress, n=n: progress("job", n) or -n for n in (1, 2)]
    results = completed(jobs, None, lambda _, share: seen.append(share))
    assert (next(results), seen) == ((0, -1), [1])
    assert (list(results), seen) == ([(1, -2)], [1, 2])


def test_workers_are_other_processes_with_one_blas_thread(workers):
    (pid,) = run(workers, "print('noise') or __import__('scipy.linalg') and os.getpid()")
    assert pid != os.getpid()
    pools = [pool for _ in range(4) for pool in workers.submit(threadpool_info).result()]
    assert {pool["num_threads"] for pool in pools} == {1}


def test_an_error_in_a_job_reaches_the_caller(workers):
    with pytest.raises(TypeError, match="float"):
        list(completed([float], workers, silent))


@pytest.mark.slow
def test_a_bug_in_a_dask_job_is_shown_as_itself(dask_cluster):
    bugs = {TypeError: float, FileNotFoundError: lambda progress: Path("no such file").stat()}
    with open_executor(scheduler=dask_cluster[0]) as executor:
        for error, bug in bugs.items():
            with pytest.raises(error) as raised:
                list(completed([bug], executor, silent))
            assert "In the worker:\nTraceback" in raised.value.__notes__[0]


def test_a_killed_worker_is_replaced_and_its_job_done(tmp_path, until):
    mark = tmp_path / "started"
    slow_once = (
        f"7 if os.path.exists({str(mark)!r}) else os.mkdir({str(mark)!r}) or time.sleep(600)"
    )
    with open_executor(1) as executor:
        (pid,) = run(executor, "os.getpid()")
        future = executor.submit(job(slow_once))
        until(mark.exists)
        psutil.Process(pid).kill()
        assert future.result() == 7


def test_a_job_that_always_kills_its_worker_costs_no_other():
    with open_executor(1) as executor:
        lost, other = run(executor, "os._exit(1)", "7")
    assert isinstance(lost, WorkerLost)
    assert other == 7


def test_cancelling_ends_workers_in_the_middle_of_a_job():
    def cancel(activity, share):
        raise Cancelled

    with pytest.raises(Cancelled), open_executor(1) as executor:
        (pid,) = run(executor, "os.getpid()")
        executor.submit(time.sleep, 600)
        list(completed([repr], executor, cancel))
    assert not psutil.pid_exists(pid)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"workers": 0}, "workers must be between"),
        ({"workers": 2, "scheduler": "tcp://127.0.0.1:1"}, "one of the two"),
        ({"scheduler": " "}, "address is empty"),
    ],
)
def test_bad_choices_are_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        open_executor(**options)


def test_a_missing_dask_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"\[cluster\]"):
        open_executor(scheduler="tcp://127.0.0.1:1")


@pytest.mark.parametrize("listening", [False, True])
def test_a_scheduler_that_does_not_answer_is_named(monkeypatch, listening):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.3)
    with socket.socket() as silent_port:
        silent_port.bind(("127.0.0.1", 0))
        if listening:
            silent_port.listen()
        address = f"tcp://127.0.0.1:{silent_port.getsockname()[1]}"
        with pytest.raises(InputError, match=f"No Dask scheduler answers at {address}"):
            open_executor(scheduler=address)

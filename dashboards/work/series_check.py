"""The check of a visitor's series: each end of it is hidden in turn, as `validate` does."""

from typing import Any

from dashboards.work.jobs import Job
from dashboards.work.limits import check_work
from recon_core import InputError, Run, SolverError
from recon_core.progress import labelled
from recon_core.solver.cores import limit_threads

Outcomes = dict[str, dict[str, Any] | str]
"""By the scan that was hidden: its scores, or why there are none."""


def check_series(job: Job[Outcomes], run: Run) -> None:
    from recon_core.studies.validation.check import HIDDEN, hiding

    for which in HIDDEN:
        outcome: dict[str, Any] | str
        try:
            check = hiding(run, which)
            check_work(check.run.experiment)
            progress = labelled(job.progress, f"Without the {which} scan")
            with limit_threads(job.queue.threads_each()):
                outcome = check.outcome(check.run.copy().finish(progress))
        except (InputError, SolverError) as error:
            outcome = str(error)
        job.result = {**(job.result or {}), which: outcome}

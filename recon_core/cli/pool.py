"""The flags that say where independent solves run."""

from argparse import Namespace, _ActionsContainer
from concurrent.futures import Executor


def add_arguments(parser: _ActionsContainer) -> None:
    group = parser.add_argument_group("workers")
    group.add_argument("--workers", type=int, metavar="N", help="default: one for each core")
    group.add_argument("--scheduler", metavar="ADDRESS", help="use this Dask scheduler instead")


def connect(arguments: Namespace) -> Executor:
    from recon_core.studies.executors import open_executor

    return open_executor(arguments.workers, arguments.scheduler)

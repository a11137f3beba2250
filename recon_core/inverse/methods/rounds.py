"""Resumable methods whose working data are too large to keep with every iterate.

Such a method runs in rounds, each determined by a small state. To resume, the interrupted round
is repeated and the proposals already seen are dropped.
"""

from collections.abc import Callable, Generator, Iterator
from dataclasses import replace

import numpy as np

from recon_core.inverse.method import Memory, Proposal, Task

Round = Generator[Proposal, None, Memory | None]
"""Yields proposals, and returns the next state or None at the end."""


def run_rounds(
    task: Task,
    run_round: Callable[[Memory], Round],
    on_field: Callable[[Task], Iterator[Proposal]] | None = None,
) -> Iterator[Proposal]:
    """Go on from the task's memory. A state that holds "unknowns" hands over to `on_field`."""
    seen = int(task.memory.get("position", 0))
    state: Memory | None = {key: value for key, value in task.memory.items() if key != "position"}
    while state is not None and "unknowns" not in state:
        proposals, position = run_round(state), 0
        try:
            while True:
                proposal = next(proposals)
                if position >= seen:
                    yield replace(proposal, memory={**state, "position": np.array(position)})
                position += 1
        except StopIteration as finished:
            state, seen = finished.value, 0
    if state is not None and on_field:
        yield from on_field(replace(task, memory=state))

"""Resumable methods whose working data are too large to keep with every iterate.

Such a method runs in rounds, each determined by a small state. To resume, the interrupted round
is repeated and the proposals already seen are dropped.
"""

from collections.abc import Callable, Generator, Iterator
from dataclasses import replace

from recon_core.inverse.method import Proposal, Task
from recon_core.inverse.methods.state import Descending, State, from_memory, position_in, to_memory

Round = Generator[Proposal, None, State | None]
"""Yields proposals, and returns the next state, or None at the end."""


def run_rounds(
    task: Task,
    next_round: Callable[[State], Round],
    on_field: Callable[[Task], Iterator[Proposal]] | None = None,
) -> Iterator[Proposal]:
    """Go on from the task's memory. Once the state is `Descending`, `on_field` takes over."""
    memory, already_seen = task.memory, position_in(task.memory)
    while True:
        # Every round starts from what a file would hold, so a resumed run goes the same way.
        state = from_memory(memory, task.problem.domain)
        if isinstance(state, Descending):
            break
        following = yield from _with_memory(next_round(state), state, already_seen)
        if following is None:
            return
        memory, already_seen = to_memory(following), 0
    if on_field:
        yield from on_field(replace(task, memory=memory))


def _with_memory(proposals: Round, state: State, already_seen: int) -> Round:
    """The round's proposals from a position on, each with the memory that leads back to it."""
    position = 0
    while True:
        try:
            proposal = next(proposals)
        except StopIteration as end:
            return end.value
        if position >= already_seen:
            yield replace(proposal, memory=to_memory(state, position))
        position += 1

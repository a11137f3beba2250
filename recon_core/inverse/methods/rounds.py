"""Resumable methods whose working data are too large to keep with every iterate.

Such a method runs in rounds, each determined by a small state. To resume, the interrupted round
is repeated and the proposals already seen are dropped.
"""

from collections.abc import Callable, Generator
from dataclasses import replace

import numpy as np

from recon_core.inverse.method import Memory, Proposal

Round = Generator[Proposal, None, Memory | None]
"""Yields proposals, and returns the next state or None at the end."""


def run_rounds(
    memory: Memory, run_round: Callable[[Memory], Round]
) -> Generator[Proposal, None, None]:
    """Run from the state in `memory`, which is empty at the start."""
    seen = int(memory.get("position", 0))
    state: Memory | None = {key: value for key, value in memory.items() if key != "position"}
    while state is not None:
        proposals, position = run_round(state), 0
        try:
            while True:
                proposal = next(proposals)
                if position >= seen:
                    yield replace(proposal, memory={**state, "position": np.array(position)})
                position += 1
        except StopIteration as finished:
            state, seen = finished.value, 0

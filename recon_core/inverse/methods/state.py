"""Where a built-in method stands, and how a run file holds that.

The keys and the packing in this file are part of the file format: a run that any release saved
must go on from them.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from recon_core.inverse.method import Memory
from recon_core.inverse.outlines.curves import POINTS, Curves
from recon_core.inverse.outlines.foci import Foci
from recon_core.inverse.outlines.forward import Outline
from recon_core.inverse.outlines.free_surface import FreeSurface
from recon_core.inverse.outlines.seeds import Seeds
from recon_core.inverse.tuning import FIT
from recon_core.model import Domain


@dataclass(frozen=True)
class Fit:
    """The fit of one outline, between two Jacobians."""

    outline: Outline
    order: int
    """The highest harmonic in use."""
    radius: float = 1.0
    """Of the trust region, in interface widths."""
    tries_detail: bool = False
    """Whether the next round tries finer harmonics."""
    rounds: int = 0
    converged: bool = False

    @property
    def has_ended(self) -> bool:
        return self.converged or self.rounds >= FIT.max_rounds


@dataclass(frozen=True)
class Starting:
    """No start has been chosen yet."""


@dataclass(frozen=True)
class EndedFit:
    """A fit that has ended, and its misfit."""

    fit: Fit
    misfit: float


@dataclass(frozen=True)
class Fitting:
    """An outline is being fitted. All but `fit` belong to `auto`'s restarts."""

    fit: Fit
    best: EndedFit | None = None
    other_starts: tuple[Fit, ...] = ()
    restarts: int = 0
    """How many of the other starts have been begun."""


@dataclass(frozen=True)
class Chosen:
    """`auto` has chosen among its fits."""

    fit: Fit
    restarts: int
    is_ambiguous: bool
    """Whether one focus with a neck and two that merged fit equally well."""


@dataclass(frozen=True, eq=False)
class Moves:
    """What a descent remembers of its moves so far."""

    count: int
    first_norm: float
    first_misfit: float
    """With `first_norm`, which is that of q(0): at the start."""
    previous_direction: np.ndarray
    previous_misfit: float
    step: float
    """Of the last move."""


@dataclass(frozen=True, eq=False)
class Descending:
    """The whole field is being fitted."""

    unknowns: np.ndarray
    moves: Moves | None = None
    rule_memory: Memory = field(default_factory=dict)
    """The step rule's own arrays, under its own keys."""


State = Starting | Fitting | Chosen | Descending


def to_memory(state: State, position: int | None = None) -> Memory:
    """`position` counts the proposals that the state's round made before this one."""
    memory: dict[str, np.ndarray] = {}
    match state:
        case Fitting():
            memory["fit"] = _pack_fit(state.fit)
            if state.best:
                memory["best"] = _pack_fit(state.best.fit)
                memory["best_misfit"] = np.array(state.best.misfit)
            for index, start in enumerate(state.other_starts):
                memory[f"start_{index}"] = _pack_fit(start)
            if state.restarts:
                memory["restarts"] = np.array(state.restarts)
        case Chosen():
            memory["result"] = _pack_fit(state.fit)
            memory["restarts"] = np.array(state.restarts)
            if state.is_ambiguous:
                memory["undecided"] = np.array(True)
        case Descending():
            memory = {**state.rule_memory, "unknowns": state.unknowns}
            if state.moves:
                memory["moves_made"] = np.array(state.moves.count)
                memory["first_norm"] = np.array(state.moves.first_norm)
                memory["first_misfit"] = np.array(state.moves.first_misfit)
                memory["previous_direction"] = state.moves.previous_direction
                memory["previous_misfit"] = np.array(state.moves.previous_misfit)
                memory["step"] = np.array(state.moves.step)
    if position is not None:
        memory["position"] = np.array(position)
    return memory


def position_in(memory: Memory) -> int:
    return int(memory.get("position", 0))


def from_memory(memory: Memory, domain: Domain) -> State:
    if "unknowns" in memory:
        return _descending(memory)
    restarts = int(memory.get("restarts", 0))
    if "result" in memory:
        return Chosen(_unpack_fit(memory["result"], domain), restarts, "undecided" in memory)
    if "fit" not in memory:
        return Starting()
    best = None
    if "best" in memory:
        best = EndedFit(_unpack_fit(memory["best"], domain), float(memory["best_misfit"]))
    count = sum(key.startswith("start_") for key in memory)
    starts = tuple(_unpack_fit(memory[f"start_{index}"], domain) for index in range(count))
    return Fitting(_unpack_fit(memory["fit"], domain), best, starts, restarts)


def _descending(memory: Memory) -> Descending:
    rest = dict(memory)
    unknowns = rest.pop("unknowns")
    if "previous_direction" not in rest:
        return Descending(unknowns)
    moves = Moves(
        # Files of format 1 do not have the count.
        count=int(rest.pop("moves_made", 0)),
        first_norm=float(rest.pop("first_norm")),
        first_misfit=float(rest.pop("first_misfit")),
        previous_direction=rest.pop("previous_direction"),
        previous_misfit=float(rest.pop("previous_misfit")),
        step=float(rest.pop("step")),
    )
    return Descending(unknowns, moves, rule_memory=rest)


def _pack_fit(fit: Fit) -> np.ndarray:
    """Five numbers of the fit, then its outline. An order of 0 stands for curves, −1 for a free
    surface, and −2 for seeds."""
    outline = fit.outline
    if isinstance(outline, Curves):
        order = 0
        coordinates = outline.points.ravel().view(float)
        numbers = np.concatenate([[outline.width], coordinates, outline.extras])
    elif isinstance(outline, FreeSurface):
        order, depth = -1, outline.depth
        numbers = np.concatenate([[outline.pace, *depth.shape], depth.ravel(), outline.extras])
    elif isinstance(outline, Seeds):
        order = -2
        sizes = [outline.front, outline.pace, *outline.rows.shape]
        numbers = np.concatenate([[fit.order, *sizes], outline.vector])
    else:
        order, numbers = fit.order, outline.vector
    head = [order, fit.radius, fit.tries_detail, fit.rounds, fit.converged]
    return np.concatenate([head, numbers])


def _unpack_fit(array: np.ndarray, domain: Domain) -> Fit:
    order, radius, tries_detail, rounds, converged = array[:5]
    outline: Outline
    if order > 0:
        outline = Foci.from_vector(array[5:], domain.dimensions)
    elif order == 0:
        outline = _unpack_curves(array[5:])
    elif order == -1:
        outline = _unpack_surface(array[5:], domain)
    else:
        order, outline = array[5], _unpack_seeds(array[6:])
    return Fit(
        outline,
        order=int(order) if order > 0 else outline.highest_order,
        radius=float(radius),
        tries_detail=bool(tries_detail),
        rounds=int(rounds),
        converged=bool(converged),
    )


def _unpack_curves(array: np.ndarray) -> Curves:
    width, numbers = float(array[0]), array[1:]
    first_extra = len(numbers) - len(numbers) % (2 * POINTS)
    loops = numbers[:first_extra].copy().view(complex).reshape(-1, POINTS)
    return Curves(loops, width, extras=numbers[first_extra:])


def _unpack_seeds(array: np.ndarray) -> Seeds:
    front, pace, shape = float(array[0]), float(array[1]), array[2:4].astype(int)
    rows, extras = np.split(array[4:], [shape.prod()])
    return Seeds(rows.reshape(shape), front, extras, pace)


def _unpack_surface(array: np.ndarray, domain: Domain) -> FreeSurface:
    pace, shape = float(array[0]), array[1:4].astype(int)
    depth, extras = np.split(array[4:], [shape.prod()])
    return replace(FreeSurface.of_depth(domain, depth.reshape(shape)), extras=extras, pace=pace)

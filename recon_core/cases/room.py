"""Keep the patch of a case's files large enough, and of the kind that its model needs.

A scaled volume's box, and a density's patch, are cut around the last scan. A forecast or a truth
grows beyond that, and an earlier scan may lie partly outside it. So they are widened on the sides
where the tumour would come near the boundary, unless the gland ends there.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from recon_core.cases import defaults
from recon_core.cases.case import Case
from recon_core.cases.inputs import MAIN_ROLES, Input, Inputs, Patch, earlier_inputs
from recon_core.errors import InputError
from recon_core.inverse.concerns import Earlier
from recon_core.model import MAX_SIDE, SIDE, Domain, GrowthModel, Mri, Parameters, extents, outlined
from recon_core.model.domain import ball_radius
from recon_core.model.pictures import resized

_CLEARANCE = 150.0
"""In µm of the model, from the tumour to the boundary. The tail of φ has died out by then."""
_DENSITY_CLEARANCE = 5.0
"""The same for a density, in widths of its front. It is at most as many of the tumour's radii."""
_UNEVENNESS = 1.5
"""The fastest part of a front is taken to advance this many times as far as its mean."""
_UNDER_TREATMENT = 0.5
"""In radii: the room for a tumour that was larger before its treatment, or would be without it."""
_LEAST_ROOM = 0.2
"""Of the clearance. Less is not worth placing the files again."""


def fitted_to(case: Case, inputs: Inputs) -> Inputs:
    """The same inputs if their patch suits the case, or else all placed on one that does."""
    inputs = _for_model(inputs, defaults.chosen_model(case))
    advance, main = _expected_advance(case, inputs), _main_to_widen(inputs)
    if main is not None and case.get("treatment"):
        advance = max(advance, _UNDER_TREATMENT * _radius(main.patch.domain, main.picture))
    return with_room(case, inputs, advance)


def _for_model(inputs: Inputs, model: type[GrowthModel]) -> Inputs:
    role = next((role for role in MAIN_ROLES if role in inputs), None)
    patch = inputs[role].patch if role else None
    if role is None or patch is None or patch.model.has_sharp_front == model.has_sharp_front:
        return inputs
    if all(each.place_again for each in inputs.values()):
        return _all_placed_again(inputs, role, Patch(patch.domain, model=model))
    if patch.domain.scale != 1:
        raise InputError(
            f"This patch was scaled for the model {patch.model.model_name}, and {model.model_name} "
            "works at true scale. Open the lesion's own files again."
        )
    return inputs


def _expected_advance(case: Case, inputs: Inputs) -> float:
    """How far the main tumour's front may go on, in µm of the model."""
    main = _main_to_widen(inputs)
    if main is None:
        return 0.0
    of_the_fit = defaults.chosen_parameters(case, Parameters())
    days = case.get("days", of_the_fit.default_days)
    if "truth" in inputs and case.get("doubling_days"):
        # The front keeps the speed that it has over the first doubling.
        gained = _radius(main.patch.domain, main.picture) * (2 ** (1 / 3) - 1)
        return _UNEVENNESS * gained * days / case.get("doubling_days")
    if "truth" in inputs:
        return defaults.chosen_parameters(case, of_the_fit, "truth_").front.advance * days
    scans = [each.value for each in earlier_inputs(inputs)]
    if not scans:
        return 0.0
    first = max(scans, key=lambda scan: scan.days_before)
    return advance_by_trend(inputs, first.measurement, case.get("forecast", 0) / first.days_before)


def advance_by_trend(inputs: Inputs, first: np.ndarray, spans: float) -> float:
    """If the main tumour goes on for this many times the span since it looked like `first`."""
    main = _main_to_widen(inputs)
    if main is None:
        return 0.0
    gained = _radius(main.patch.domain, main.picture) - _radius(main.patch.domain, first)
    return _UNEVENNESS * max(gained, 0) * spans


def with_room(case: Case, inputs: Inputs, advance: float) -> Inputs:
    """The same inputs if their patch suffices, or else all of them placed on a wider one."""
    main = _main_to_widen(inputs)
    if main is None:
        return inputs
    model, clearance = defaults.chosen_parameters(case, Parameters()), _CLEARANCE
    if not model.has_sharp_front:
        radius = _radius(main.patch.domain, main.picture)
        clearance = _DENSITY_CLEARANCE * min(model.front.width, radius + advance)
    missing = _missing_room(inputs, main, advance, clearance)
    if missing.max() < _LEAST_ROOM * clearance:
        return inputs
    room = main.patch.room + np.pad(missing, [(3 - len(missing), 0), (0, 0)])
    return _all_placed_again(inputs, main.role, replace(main.patch, room=room))


def _all_placed_again(inputs: Inputs, main_role: str, wanted: Patch) -> Inputs:
    main = _placed_again(inputs[main_role], wanted)
    assert main.patch is not None
    return {
        role: main if role == main_role else _placed_again(each, main.patch)
        for role, each in inputs.items()
    }


class _Main(NamedTuple):
    role: str
    picture: np.ndarray
    patch: Patch


def _main_to_widen(inputs: Inputs) -> _Main | None:
    """None unless the box was cut around a lesion, and everything in it can be placed again.

    A shape is drawn on the box as it is, and a saved run no longer has its files.
    """
    if not all(each.place_again for each in inputs.values()):
        return None
    for role, each in inputs.items():
        if each.patch and each.patch.follows_lesion:
            return _Main(role, outlined(each.value), each.patch)
    return None


def _missing_room(inputs: Inputs, main: _Main, advance: float, clearance: float) -> np.ndarray:
    """In µm, before and after the box along each axis."""
    domain, is_sharp = main.patch.domain, main.patch.model.has_sharp_front
    missing = np.zeros((domain.dimensions, 2))
    if advance or not is_sharp:
        missing = advance + clearance - _clearances(domain, main.picture)
    for scan in earlier_inputs(inputs):
        earlier = outlined(scan.value.measurement)
        missing = np.maximum(missing, clearance - _clearances(domain, earlier))
    organ = inputs["organ"].value if "organ" in inputs else None
    # A lesion that lies mostly beside its organ gets no wall.
    if organ is not None and _share_inside(organ, main.picture) > 0.5:
        missing[_clearances(domain, organ) > 0] = 0
    missing = missing.clip(0)
    # For a sharp front, a larger box than the default cube would pass the limit on elements.
    allowed = ((SIDE if is_sharp else 0.95 * MAX_SIDE) - np.array(domain.lengths)).clip(0)
    return missing * np.minimum(allowed / missing.sum(axis=1).clip(1e-9), 1)[:, None]


def _share_inside(organ: np.ndarray, tumour: np.ndarray) -> float:
    return float(resized(1.0 * organ, tumour.shape)[tumour > 0.5].mean())


def _clearances(domain: Domain, picture: np.ndarray) -> np.ndarray:
    """The µm from what is marked to the box's two faces along each axis."""
    used = zip(extents(picture > 0.5), picture.shape, strict=True)
    return domain.pixel(picture) * np.array([[at[0], count - 1 - at[-1]] for at, count in used])


def _radius(domain: Domain, picture: np.ndarray) -> float:
    size = float(np.mean(picture > 0.5)) * domain.size
    return ball_radius(size, domain.dimensions)


def _placed_again(old: Input, patch: Patch) -> Input:
    """It keeps all that was set for it since it was read, such as a day or a window."""
    assert old.place_again is not None
    new = old.place_again(patch)
    value = new.value
    if isinstance(old.value, Earlier):
        value = replace(old.value, measurement=value)
    elif isinstance(old.value, Mri):
        value = replace(old.value, picture=value.picture)
    if new.patch is None:
        return replace(old, value=value)
    return replace(
        old, value=value, patch=new.patch, source=new.source, place_again=new.place_again
    )

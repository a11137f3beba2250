"""All the files of a case, read in order: the main one fixes the patch, and the others join it.

`placing` is imported only when there is a file, since the readers are slow to load.
"""

from dataclasses import replace
from typing import Any

from recon_core.cases import keys
from recon_core.cases.case import Case, EarlierScan
from recon_core.cases.courses import Clock, Course, doses_of
from recon_core.cases.defaults import chosen_model
from recon_core.cases.files import InputFile
from recon_core.cases.inputs import (
    ANATOMY,
    MAIN_ROLES,
    Input,
    Inputs,
    Patch,
    earlier_inputs,
    main_input,
)
from recon_core.cases.room import fitted_to
from recon_core.cases.values import naming
from recon_core.errors import InputError, about
from recon_core.inverse.concerns import Earlier
from recon_core.model import Domain, GrowthModel, Shape, box_for
from recon_core.model.therapies import Doses
from recon_core.solver.numerics import check_side


def read_inputs(case: Case, known: Inputs | None = None) -> Inputs:
    """The case's inputs by role. Those that are `known` are kept, if their patch suits it."""
    _check_choices_have_files(case)
    inputs = dict(known or {})
    if main_input(inputs) is None:
        inputs |= _main(case)
    patch = patch_of(case, inputs)
    for key in keys.COMPANIONS:
        if key.name in case and key.field not in inputs:
            inputs[key.field] = _companion(case, key, patch)
    if not earlier_inputs(inputs):
        for number, scan in enumerate(case.get("earlier", ()), 1):
            inputs[f"earlier_{number}"] = _earlier(case, scan, patch, inputs.get("organ"))
    return fitted_to(case, inputs)


def patch_of(case: Case, inputs: Inputs) -> Patch:
    """The main input's, or else the square or the cube that the case asks for."""
    main = main_input(inputs)
    if main is not None and main.patch is not None:
        return main.patch
    dimensions = 3 if case.get("3d") else 2
    return Patch(Domain((_side(case),) * dimensions), model=chosen_model(case))


def _side(case: Case) -> float:
    model = chosen_model(case)
    side = case.get("side", model.default_side)
    with naming(case.spell("side")):
        check_side(side, model())
    return side


def days_before_last_scan(case: Case, name: str, when: str) -> float:
    """`when` is a value of the key `name`."""
    from recon_core.scans.dates import days_before

    with naming(case.spell(name)):
        return days_before(when, case.get("date"))


def courses_in(
    given: InputFile | tuple[Course, ...], model: type[GrowthModel], name: str
) -> tuple[Course, ...]:
    """`given` is the value of the key `name`."""
    if not given:
        return ()
    from recon_core.cases.dose_tables import read_courses, therapy_named

    if isinstance(given, InputFile):
        return read_courses(given, model)
    with naming(name):
        return tuple(replace(each, kind=therapy_named(each.kind, model).kind) for each in given)


def treatment_of(case: Case, model: type[GrowthModel], days: float) -> Doses:
    """Its doses, if the last scan is on the day `days`."""
    key = keys.TREATMENT.name
    courses, scan_date = courses_in(case.get(key, ()), model, case.spell(key)), None
    if any(each.clock is Clock.CALENDAR for each in courses):
        from recon_core.scans.dates import read_date

        if "date" not in case:
            raise InputError(
                f"The doses have dates, so give {case.spell('date')} too: that of the last scan, "
                "at time T."
            )
        with naming(case.spell("date")):
            scan_date = read_date(case.get("date")).toordinal()
    with naming(case.spell(key)):
        return doses_of(courses, days, scan_date)


def _is_file(case: Case, name: str) -> bool:
    return name in case and not isinstance(case.get(name), Shape)


def _has_main_file(case: Case) -> bool:
    return any(_is_file(case, role) for role in MAIN_ROLES)


def _check_choices_have_files(case: Case) -> None:
    """Refuse a choice that would be ignored."""
    if not _has_main_file(case):
        unused = keys.PLACING if _is_file(case, "guess") else (*keys.SELECTION, *keys.PLACING)
        for key in unused:
            if key.name in case:
                raise InputError(
                    f"{case.spell(key.name)} is about a file, and none was given for it."
                )
    for companion in ANATOMY:
        for key in keys.selection_keys(companion):
            if key.name in case and companion not in case:
                raise InputError(
                    f"{case.spell(key.name)} is about a file. Give {case.spell(companion)} too."
                )


def _main(case: Case) -> dict[str, Input]:
    given = [key.name for key in keys.DATA if key.name in case]
    if len(given) > 1:
        first, second, *_ = map(case.spell, given)
        raise InputError(f"{first} and {second} both give the data. Leave one out.")
    if "repeat" in case:
        return {"repeat": _repeated(case)}
    return {role: _tumour(case, role) for role in MAIN_ROLES if role in case}


def _tumour(case: Case, role: str) -> Input:
    given = case.get(role)
    if isinstance(given, Shape):
        if case.get("3d") and given.dimensions == 2:
            raise InputError(
                f"With {case.spell('3d')} a shape is of ellipsoids: x, y, z, a, b and c for each."
            )
        return Input(given, patch=Patch(box_for(given, _side(case)), model=chosen_model(case)))
    from recon_core.cases.placing import read_tumour

    choices = case.fields((*keys.SELECTION, keys.IN_3D))
    side, placing = _side(case) if "side" in case else None, case.fields(keys.PLACING)
    with about(given.name):
        return read_tumour(given, role, choices, side, chosen_model(case), **placing)


def _repeated(case: Case) -> Input:
    run, repeat = case.get("repeat").run(), case.spell("repeat")
    if case.get("3d") and run.domain.dimensions == 2:
        raise InputError(f"{repeat} keeps the run in 2D. Drop {case.spell('3d')}.")
    side = run.domain.longest
    if case.get("side", side) != side:
        raise InputError(
            f"{repeat} keeps the run's side of {side:g} µm. Drop {case.spell('side')}."
        )
    model = type(run.experiment.parameters)
    if case.get("model", model.model_name) != model.model_name:
        raise InputError(
            f"{repeat} keeps the run's model, {model.model_name}. For another, give the run's "
            f"file as the {case.spell('measurement')}."
        )
    return Input(run, patch=Patch(run.domain, run.placement, model=model))


def _companion(case: Case, key: keys.Key, patch: Patch) -> Input:
    given = case.get(key.name)
    if isinstance(given, Shape):
        return Input(given)
    from recon_core.cases.placing import read_companion

    choices: dict[str, Any] = {}
    if key is keys.GUESS and not _has_main_file(case):
        choices = case.fields(keys.SELECTION)
    choices |= case.fields(keys.selection_keys(key.name))
    with about(given.name):
        placed = read_companion(given, key.field, choices, patch)
    return replace(placed, notes=tuple(f"{case.spell(key.name)}: {note}" for note in placed.notes))


def _earlier(case: Case, scan: EarlierScan, patch: Patch, organ: Input | None) -> Input:
    from recon_core.scans.dates import may_be_year

    days_before = days_before_last_scan(case, "earlier", scan.when)
    placed = read_scan_on_patch(case, scan, patch, organ)
    if may_be_year(scan.when):
        note = f"{scan.when} was taken for days before the last scan, and not for a year."
        placed = replace(placed, notes=(*placed.notes, note))
    with naming(case.spell("earlier")):
        return replace(placed, value=Earlier(placed.value, days_before))


def read_scan_on_patch(case: Case, scan: EarlierScan, patch: Patch, organ: Input | None) -> Input:
    """Another scan of the main file's tumour. `organ` is the main file's."""
    if isinstance(scan.tumour, Shape):
        return Input(scan.tumour)
    from recon_core.cases.placing import read_earlier

    glands = None
    if scan.organ is not None:
        if organ is None or organ.file is None:
            raise InputError(
                f"{case.spell('earlier_organ')} is aligned on the last scan's gland. "
                f"Give {case.spell('organ')} as a file too."
            )
        glands = scan.organ, organ
    choices = {**case.fields(keys.selection_keys("earlier")), **scan.choices}
    with about(scan.tumour.name):
        return read_earlier(scan.tumour, choices, patch, glands)

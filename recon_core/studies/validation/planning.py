"""From a cohort to its checks. A hidden scan is no part of its case, not even of its framing."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from recon_core.cases import keys, values
from recon_core.cases.case import Case, EarlierScan, Spelling
from recon_core.cases.courses import Clock, Course
from recon_core.cases.defaults import chosen_model
from recon_core.cases.files import DiskFile
from recon_core.cases.opening import build_run
from recon_core.cases.reading import courses_in, patch_of, read_inputs, read_scan_on_patch
from recon_core.errors import Cancelled, HindcastError, InputError
from recon_core.inverse.concerns import Search
from recon_core.progress import Progress, silent
from recon_core.studies.sweeps.plan import key_of
from recon_core.studies.sweeps.subjects import digest
from recon_core.studies.validation.check import HIDDEN, Check, PlannedCheck, require_enough
from recon_core.studies.validation.cohort import CohortScan, Subject

OF_THE_FIT = (
    *keys.SEARCH,
    keys.OUTLINE_ERROR,
    keys.MASK_THRESHOLD,
    replace(
        keys.TREATMENT, help="a table of doses for all subjects, on the cohort's days or dates"
    ),
    *(key for key in keys.SERIES if key.name != "forecast"),
)
_SETTINGS = (
    *OF_THE_FIT,
    *(*keys.SELECTION, *keys.selection_keys("organ"), keys.IN_3D, keys.SIDE, *keys.PLACING),
    *(*keys.MODEL, *keys.MESH, keys.PAPER_NUMERICS, keys.PIXELS),
)
"""The keys of a case that the cohort's table leaves open."""


def plan_checks(
    subjects: Sequence[Subject],
    settings: Mapping[str, Any],
    spell: Spelling = str,
    progress: Progress = silent,
) -> list[PlannedCheck]:
    """Two for each subject. A bad setting raises, and a bad subject becomes a failed check."""
    for name in settings:
        known = ["volume", *(key.name for key in _SETTINGS)]
        values.check_key(name, known, "a setting of a validation")
    shared = Case.of(settings, DiskFile, spell)
    if "treatment" in shared:
        courses = courses_in(shared.get("treatment"), chosen_model(shared), spell("treatment"))
        shared = shared.overridden_by(Case({"treatment": courses}))
    planned = []
    for count, subject in enumerate(subjects):
        progress("Reading the cohort", count / len(subjects))
        planned += [_planned(subject, which, shared) for which in HIDDEN]
    return planned


def _planned(subject: Subject, which: str, shared: Case) -> PlannedCheck:
    name = f"{subject.name} {which}"
    row = {"subject": subject.name, "hidden": which, "method": shared.get("method", Search.method)}
    try:
        check, content = _check(subject, which, shared)
    except Cancelled:
        raise
    except Exception as error:  # Whatever is wrong with one subject, the others must go on.
        reason = str(error) if isinstance(error, HindcastError) else repr(error)
        return PlannedCheck(
            hashlib.sha256(repr((name, reason)).encode()).hexdigest()[:16], row, reason
        )
    return PlannedCheck(key_of(check.run.experiment, name, content), row, check)


def _check(subject: Subject, which: str, shared: Case) -> tuple[Check, str]:
    """With a digest of its pictures."""
    scans = subject.scans()
    require_enough(len(scans))
    hidden = scans[0] if which == "first" else scans[-1]
    first, *_, last = given = [scan for scan in scans if scan is not hidden]
    own = {
        "measurement": last.file,
        "label": last.label,
        "organ": last.organ,
        "earlier": tuple(_beside(scan, last) for scan in given[:-1]),
        "days": last.day - min(first.day, hidden.day),
        "forecast": max(hidden.day - last.day, 0.0),
        "treatment": _courses(subject, scans, last, shared) or None,
    }
    case = shared.overridden_by(Case({k: v for k, v in own.items() if v is not None}))
    inputs = read_inputs(case)
    placed = read_scan_on_patch(
        case, _beside(hidden, last), patch_of(case, inputs), inputs.get("organ")
    )
    content = digest("", {**inputs, "hidden": placed})
    return Check(build_run(case, inputs), placed.value), content


def _courses(
    subject: Subject, scans: list[CohortScan], last: CohortScan, shared: Case
) -> tuple[Course, ...]:
    """Its own, or else those of all, counted from the `last` scan that a check is given."""
    given = subject.doses() or shared.get("treatment", ())
    # What each clock counts from, among the scans' days.
    zeros = {Clock.START: scans[0].day if subject.is_dated else 0.0, Clock.SCAN: scans[-1].day}
    if subject.is_dated:
        zeros[Clock.CALENDAR] = 0.0
    courses = courses_in(given, chosen_model(shared), "Its treatment")
    if any(each.clock not in zeros for each in courses):
        raise InputError("Its doses have dates, and its scans only days. Use one kind.")
    return tuple(
        replace(each, first=each.first + zeros[each.clock] - last.day, clock=Clock.SCAN)
        for each in courses
    )


def _beside(scan: CohortScan, last: CohortScan) -> EarlierScan:
    """It is aligned on the last scan if each has an organ of its own."""
    is_aligned = last.organ is not None and scan.organ != last.organ
    return EarlierScan(
        tumour=scan.file,
        when=f"{float(last.day - scan.day)!r} days",
        organ=scan.organ if is_aligned else None,
        choices={} if scan.label is None else {"label": scan.label},
    )

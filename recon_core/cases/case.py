"""A case whose keys are known, and whose values are each of the right kind and range."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from recon_core.cases import keys, values
from recon_core.cases.files import InputFile, Locate
from recon_core.cases.keys import KEYS, Key
from recon_core.errors import InputError
from recon_core.inverse.concerns import MAX_SCANS
from recon_core.model import Shape

Spelling = Callable[[str], str]
"""How the user writes a key: as it is, as a flag, or as the label of a widget."""

_ALIASES = {"volume": "3d"}
"""In Python a keyword cannot start with a digit."""
_OF_THE_COMMAND = ("out", "report", "json", "ensemble", "vary", "workers", "scheduler")
_SCAN_CHOICES = {key.field: key for key in keys.selection_keys("earlier")}


@dataclass(frozen=True)
class EarlierScan:
    """An entry of `earlier`."""

    tumour: InputFile | Shape
    when: str
    organ: InputFile | None = None
    """The gland at that scan, to align it on."""
    choices: Mapping[str, Any] = field(default_factory=dict)
    """The reader's choices for this file alone."""


@dataclass(frozen=True, eq=False)
class Case:
    """Make one with `Case.of`. A key that was not given is absent."""

    values: Mapping[str, Any]
    spell: Spelling = str

    @classmethod
    def of(cls, given: Mapping[str, Any], locate: Locate, spell: Spelling = str) -> "Case":
        """Check what a user gave. A value of None counts as not given. No file is read."""
        checked = {}
        for written, value in given.items():
            name = _ALIASES.get(written, written)
            if name in _OF_THE_COMMAND:
                raise InputError(f"{name} is no part of a case. Give {keys.flag(name)} as a flag.")
            values.check_key(name, [*KEYS, "earlier", "earlier_organ"], "a key of a case")
            if name in KEYS and value is not None:
                checked[name] = _checked(KEYS[name], value, locate, spell(name))
        scans = _earlier_scans(given.get("earlier"), given.get("earlier_organ"), locate, spell)
        if scans is not None:
            checked["earlier"] = scans
        return cls(checked, spell)

    def __contains__(self, name: str) -> bool:
        return name in self.values

    def get(self, name: str, default: Any = None) -> Any:
        return self.values.get(name, default)

    def fields(self, wanted: Iterable[Key]) -> dict[str, Any]:
        """The values that are given for these keys, by the field that each sets."""
        return {key.field: self.values[key.name] for key in wanted if key.name in self.values}

    def overridden_by(self, other: "Case") -> "Case":
        """Tables, such as `set`, are overridden name by name."""
        merged = dict(self.values)
        for name, value in other.values.items():
            merged[name] = {**merged.get(name, {}), **value} if isinstance(value, dict) else value
        return replace(self, values=merged)

    @property
    def files(self) -> list[InputFile]:
        """Every file that it names."""
        named = list(self.values.values())
        for scan in self.get("earlier", ()):
            named += [scan.tumour, scan.organ]
        return [each for each in named if isinstance(each, InputFile)]


def _checked(key: Key, value: Any, locate: Locate, name: str) -> Any:
    if key.kind in (values.file, values.file_or_shape, values.treatment):
        return key.kind(name, value, locate)
    value = key.kind(name, value)
    if key.owner is not None:
        with values.naming(name):
            key.owner(**{key.field: value})
    return value


def _earlier_scans(
    entries: Any, organs: Any, locate: Locate, spell: Spelling
) -> tuple[EarlierScan, ...] | None:
    name, organs_name = spell("earlier"), spell("earlier_organ")
    if entries is None:
        if organs is not None:
            raise InputError(f"{organs_name} belongs to an earlier scan. Give {name} too.")
        return None
    if isinstance(entries, Mapping):
        entries = [entries]
    if not isinstance(entries, list | tuple):
        raise _not_a_scan(name, entries)
    if len(entries) > MAX_SCANS:
        raise InputError(f"{name} has {len(entries)} scans, and the limit is {MAX_SCANS}.")
    tables = [_as_table(entry, name) for entry in entries]
    if organs is not None:
        organs = organs if isinstance(organs, list | tuple) else [organs]
        if len(organs) != len(tables):
            raise InputError(f"{organs_name} needs one file for each of the scans in {name}.")
        tables = [{**table, "organ": organ} for table, organ in zip(tables, organs, strict=True)]
    return tuple(_earlier_scan(table, locate, name) for table in tables)


def _as_table(entry: Any, name: str) -> Mapping[str, Any]:
    if isinstance(entry, list | tuple) and len(entry) == 2:
        return {"file": entry[0], "when": entry[1]}
    if not isinstance(entry, Mapping):
        raise _not_a_scan(name, entry)
    for key in entry:
        values.check_key(
            key, ["file", "when", "organ", *_SCAN_CHOICES], f"a key of a scan in {name}"
        )
    if "file" not in entry or "when" not in entry:
        raise InputError(f"Each scan in {name} needs its file, and when it was taken.")
    return entry


def _earlier_scan(table: Mapping[str, Any], locate: Locate, name: str) -> EarlierScan:
    organ = table.get("organ")
    return EarlierScan(
        tumour=values.file_or_shape(f"The file in {name}", table["file"], locate),
        when=values.when(name, table["when"]),
        organ=None if organ is None else values.file(f"The organ in {name}", organ, locate),
        choices={
            choice: _checked(key, table[choice], locate, f"{choice} in {name}")
            for choice, key in _SCAN_CHOICES.items()
            if table.get(choice) is not None
        },
    )


def _not_a_scan(name: str, value: Any) -> InputError:
    return InputError(
        f'{name} must be a list of [FILE, WHEN], as in [["before.nii.gz", 365]], and '
        f"{values.quoted(value)} is none."
    )

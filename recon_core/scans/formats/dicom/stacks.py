"""Sorting a study's frames into stacks, each of which is one volume, and saying what each is."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from recon_core.scans.formats.dicom.geometry import DicomFrame, frames_of
from recon_core.scans.scan import tidy_name

_SAME_COSINE = 0.005
_SAME_PLACE = 0.02
"""As a share of a slice's thickness, or in mm if that is not known. It allows for rounding."""
_LOCALIZER = re.compile(r"locali[sz]er|scout|survey|topogram", re.IGNORECASE)
_PRIVATE_B_VALUES = {"SIEMENS": 0x0019100C, "GE": 0x00431039, "PHILIPS": 0x20011003}


@dataclass(frozen=True, eq=False)
class Stack:
    frames: list[DicomFrame]
    """No two of them have the same position."""
    variant: str = ""
    """What sets it apart from the other stacks of its series, such as its b-value."""
    is_repeat: bool = False
    """Its slices are further copies of some of an earlier stack's."""
    is_mixed_up: bool = False
    """Nothing says which of the images at each position belongs to it."""

    @property
    def file(self) -> Any:
        return self.frames[0].file

    @property
    def is_localizer(self) -> bool:
        words = f"{self.file.get('ImageType', '')} {self.file.get('SeriesDescription', '')}"
        return _LOCALIZER.search(words) is not None

    @property
    def title(self) -> str:
        """As a radiologist would know it."""
        first, count = self.frames[0], len(self.frames)
        slices = f"{count} slices" if count > 1 else "1 slice"
        if first.length("SliceThickness"):
            slices += f" of {first.length('SliceThickness'):.3g} mm"
        kind = f"{_plane(first)} {tidy_name(self.file.get('Modality', ''))}".strip()
        return ", ".join(filter(None, (series_title(self.file), kind, self.variant, slices)))


def series_title(file: Any) -> str:
    number = file.get("SeriesNumber")
    words = tidy_name(file.get("SeriesDescription") or file.get("ProtocolName") or "")
    parts = ("" if number is None else f"series {number}", f'"{words}"' if words else "")
    return " ".join(filter(None, parts))


def _plane(frame: DicomFrame) -> str:
    if not frame.cosines:
        return ""
    return ("sagittal", "coronal", "axial")[np.abs(_normal(frame)).argmax()]


def _normal(frame: DicomFrame) -> np.ndarray:
    cosines = frame.cosines if len(frame.cosines) == 6 else (1, 0, 0, 0, 1, 0)
    return np.cross(cosines[:3], cosines[3:])


def stacks(files: Sequence[Any]) -> Iterator[Stack]:
    """In the order of their first frames."""
    by_grid: dict[Any, list[DicomFrame]] = {}
    orientations: list[tuple[float, ...]] = []
    for file in files:
        for frame in frames_of(file):
            size = file.get("Rows"), file.get("Columns")
            orientation = _first_like(frame.cosines, orientations, _SAME_COSINE)
            by_grid.setdefault((file.get("SeriesInstanceUID"), size, orientation), []).append(frame)
    for frames in by_grid.values():
        yield from _split(frames, variant="")


def _first_like(numbers: tuple[float, ...], seen: list[tuple[float, ...]], within: float) -> int:
    """The index in `seen` of these numbers, or of about the same. New ones are added."""
    for index, other in enumerate(seen):
        if len(other) == len(numbers) and all(
            abs(one - two) <= within for one, two in zip(numbers, other, strict=True)
        ):
            return index
    seen.append(numbers)
    return len(seen) - 1


def _places(frames: Sequence[DicomFrame]) -> list[int]:
    """A number for each frame, which is the same for those at one position."""
    positions = [frame.position for frame in frames]
    if not all(positions):
        return list(range(len(frames)))
    along = np.array(positions) @ _normal(frames[0])
    allowed = _SAME_PLACE * (frames[0].length("SliceThickness") or 1)
    order = np.argsort(along, kind="stable")
    places = np.empty(len(frames), int)
    places[order] = np.cumsum(np.diff(along[order], prepend=along[order[0]]) > allowed)
    return places.tolist()


def _split(frames: list[DicomFrame], variant: str) -> Iterator[Stack]:
    """Frames at one position are told apart by how they were acquired, or else by their order."""
    places = _places(frames)
    count = len(set(places))
    if count == len(frames):
        yield Stack(frames, variant)
        return
    for describe in _VARIANTS:
        groups: dict[str, list[int]] = {}
        for index, frame in enumerate(frames):
            groups.setdefault(describe(frame), []).append(index)
        are_volumes = all(2 * len({places[i] for i in own}) > count for own in groups.values())
        if len(groups) > 1 and are_volumes:
            for words, own in groups.items():
                yield from _split([frames[i] for i in own], f"{variant}, {words}".strip(", "))
            return
    yield from _by_order(frames, places, variant)


def _by_order(frames: list[DicomFrame], places: list[int], variant: str) -> Iterator[Stack]:
    turns: list[list[DicomFrame]] = []
    seen: Counter[int] = Counter()
    pictures: dict[Any, set[bytes]] = {}
    for frame, place in sorted(zip(frames, places, strict=True), key=lambda x: _turn(x[0])):
        if seen[place] == len(turns):
            turns.append([])
        turns[seen[place]].append(frame)
        seen[place] += 1
        pictures.setdefault((place, _turn(frame)), set()).add(frame.file.PixelData)
    has_ties = any(len(own) > 1 for own in pictures.values())
    is_mixed_up = has_ties and len(turns[1]) == len(turns[0]) > 1
    for own in turns:
        is_repeat = own is not turns[0] and (
            len(own) < len(turns[0]) or _same_pixels(own, turns[0])
        )
        yield Stack(own, variant, is_repeat, is_mixed_up)


def _turn(frame: DicomFrame) -> tuple[int, str, int]:
    file = frame.file
    time = file.get("AcquisitionTime") or file.get("ContentTime") or ""
    return int(file.get("InstanceNumber") or 0), str(time), frame.number


def _same_pixels(first: list[DicomFrame], second: list[DicomFrame]) -> bool:
    def pictures(frames: list[DicomFrame]) -> set[tuple[bytes, int]]:
        return {(frame.file.PixelData, frame.number) for frame in frames}

    return pictures(first) == pictures(second)


def _b_value(frame: DicomFrame) -> str:
    value = frame.tag("MRDiffusionSequence", "DiffusionBValue")
    maker = str(frame.file.get("Manufacturer", "")).upper()
    for name, tag in _PRIVATE_B_VALUES.items():
        if value is None and maker.startswith(name) and tag in frame.file:
            value = _first_number(frame.file[tag].value)
    # GE adds a flag of 10⁹.
    return "" if value is None else f"b = {float(value) % 1e9:g}"


def _first_number(value: Any) -> float | None:
    """Of a private tag, which in a file without types is bare bytes: text, or else one float."""
    if not isinstance(value, bytes):
        return None if value is None else float(np.ravel(value)[0])
    with suppress(ValueError):
        return float(value.split(b"\\")[0])
    return float(np.frombuffer(value, "<f4")[0]) if len(value) == 4 else None


def _named(words: str, name: str, group: str = "") -> Callable[[DicomFrame], str]:
    def describe(frame: DicomFrame) -> str:
        value = frame.tag(group, name) if group else frame.file.get(name)
        return "" if value in (None, "") else f"{words} {tidy_name(value)}"

    return describe


_VARIANTS = (
    _b_value,
    _named("TE", "EchoTime"),
    _named("TE", "EffectiveEchoTime", "MREchoSequence"),
    _named("echo", "EchoNumbers"),
    _named("type", "ImageType"),
    _named("type", "FrameType", "MRImageFrameTypeSequence"),
    _named("phase", "TemporalPositionIdentifier"),
    _named("phase", "TemporalPositionIndex", "FrameContentSequence"),
    _named("direction", "DiffusionGradientOrientation"),
    _named("TI", "InversionTime"),
    _named("flip angle", "FlipAngle"),
    _named("sequence", "SequenceName"),
    _named("trigger time", "TriggerTime"),
    _named("acquisition", "AcquisitionNumber"),
)
"""What may differ between the volumes of one series."""

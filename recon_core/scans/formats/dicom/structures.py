"""RT structure sets: outlines in the patient's millimetres, with no grid of their own.

A plan may outline anything from a seed to the whole body, so a structure is drawn only when it is
asked for, on a grid that suits it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from recon_core.errors import InputError
from recon_core.scans.formats.dicom.geometry import EXPORT, PARALLEL, Lattice
from recon_core.scans.formats.dicom.slices import Slices, blended_mask, distinct, slices_through
from recon_core.scans.formats.regions import Region, left_out, piece_of
from recon_core.scans.labels import find_label
from recon_core.scans.limits import MAX_ARRAYS, check_count, check_shape
from recon_core.scans.scan import Identity, Volume, listing, tidy_name

_PIXEL_SIZES = (0.5, 0.25, 0.1, 0.05)
"""The choices in mm. The coarsest that puts `_FEWEST_ACROSS` across the structure is taken."""
_FEWEST_ACROSS = 40
_MOST_ACROSS = 768
_MARGIN = 8
"""The fewest pixels left around the outlines."""
_ROOM_TO_GROW = 15.0
"""In mm. Up to this, half a structure's width is left around it, for the overlay of a forecast."""
_MOST_SPARE_VOXELS = 20_000_000
_MOST_OFF_PLANE = 0.6
"""In mm, between the highest and the lowest point of one outline."""


class Structure(NamedTuple):
    label: int
    name: str
    contours: list[np.ndarray]
    normal: np.ndarray
    slices: Slices
    """Those in which it was outlined, with the empty ones between."""

    def __str__(self) -> str:
        return f"{self.label} ({self.name})"

    @property
    def points(self) -> np.ndarray:
        return np.concatenate(self.contours)


@dataclass(frozen=True, eq=False)
class StructureSet:
    """The `Outlines` of a plan."""

    structures: tuple[Structure, ...]
    images: Lattice | None
    """Of the series that they were drawn on, if it came with them."""
    notes: tuple[str, ...] = ()
    identity: Identity | None = None

    def volume(self, label: int | str | None) -> Volume:
        chosen = find_label(self.structures, label)
        return self._drawn([chosen] if chosen else self.structures, is_cropped=False)

    def parts(self) -> Iterator[Volume]:
        return (self._drawn([each], is_cropped=True) for each in self.structures)

    def _drawn(self, structures: Sequence[Structure], is_cropped: bool) -> Volume:
        """In one layer, where the smaller of two structures covers the larger."""
        main = max(structures, key=lambda each: len(each.contours))
        chosen = [each for each in structures if each.normal @ main.normal > PARALLEL]
        lattice, notes = self._lattice(main, chosen, is_cropped)
        if len(chosen) < len(structures):
            notes += left_out(len(structures) - len(chosen), "structures in other planes")
        shape = lattice.slices.even.number, *lattice.size
        check_shape(shape)
        values = np.zeros(shape, np.min_scalar_type(len(self.structures)))
        for each in sorted(chosen, key=lambda each: -np.ptp(each.points, axis=0).sum()):
            for index, mask in _masks(each, lattice):
                values[index][mask] = each.label
        names = {(0, each.label): each.name for each in chosen}
        notes += self.notes
        return Volume(values, names=names, notes=notes, identity=self.identity, **lattice.fields)

    def _lattice(
        self, main: Structure, chosen: Sequence[Structure], is_cropped: bool
    ) -> tuple[Lattice, tuple[str, ...]]:
        points = np.concatenate([each.points for each in chosen])
        images = self.images
        if images and _is_within(main.normal, points, images):
            note = "The outlines were drawn on the grid of their images."
            return _cropped(images, points) if is_cropped else images, (note, *images.slices.notes)
        lattice = _own_lattice(main, chosen, self.structures)
        why = "The outlines reach beyond their images, so they were"
        if images is None:
            why = "The structure set came without its images, so it was"
        note = f"{why} drawn on pixels of {lattice.pixel[0]:g} mm"
        if main.slices.even.step:
            note += f", in slices {main.slices.even.step:.4g} mm apart"
        return lattice, (f"{note}.", *main.slices.notes)


def structure_set(file: Any, images: Sequence[Lattice]) -> StructureSet:
    """`images` are the grids of the series that it may have been drawn on."""
    contours, others = _closed_contours(file)
    if not contours:
        raise InputError("This structure set holds no closed outline in a possible place.")
    check_count(len(contours), MAX_ARRAYS, "structures")
    normals = [_upwards(lattice.axes[2]) for lattice in images]
    known = [(n, each.slices_along(n)) for n, each in zip(normals, images, strict=True)]
    labels = {name: number for number, name in enumerate(contours, 1)}
    structures, crooked = [], []
    # Those with the most outlines say best which slices there are.
    for name in sorted(contours, key=lambda name: -len(contours[name])):
        normal = _normal(contours[name], [normal for normal, _ in known])
        if _scatter(contours[name], normal) > _MOST_OFF_PLANE:
            crooked.append(name)
            continue
        parallel = [slices for other, slices in known if slices and other is normal]
        slices = _slices_of(contours[name], normal, parallel)
        known.append((normal, slices))
        structures.append(Structure(labels[name], name, contours[name], normal, slices))
    if not structures:
        raise InputError(f"The outlines do not lie in parallel slices. {EXPORT}")
    notes = left_out(others)
    if crooked:
        notes += (f"Left out, as their outlines are not in parallel slices: {listing(crooked)}.",)
    drawn_on = max(images, key=lambda each: _count_on(structures, each), default=None)
    return StructureSet(tuple(sorted(structures, key=lambda each: each.label)), drawn_on, notes)


def _closed_contours(file: Any) -> tuple[dict[str, list[np.ndarray]], int]:
    """By their structure's name, and the number of the other contours."""
    names = {
        roi.ROINumber: roi.get("ROIName", "") for roi in file.get("StructureSetROISequence", ())
    }
    found: dict[str, dict[bytes, np.ndarray]] = {}
    others = 0
    for roi in file.ROIContourSequence:
        number = roi.get("ReferencedROINumber")
        name = tidy_name(names.get(number) or f"structure {number}")
        if list(names.values()).count(name) > 1:
            name += f" #{number}"
        for each in roi.get("ContourSequence", ()):
            points = np.array(each.get("ContourData") or (), float).reshape(-1, 3)
            kind = str(each.get("ContourGeometricType") or "CLOSED").upper()
            is_closed = kind.startswith(("CLOSED", "INTERPOLATED")) and len(points) > 2
            if is_closed and np.abs(points).max() < 1e6 and _area(points).any():
                # An outline that is stored twice would be its own hole.
                found.setdefault(name, {})[points.tobytes()] = points
            else:
                others += 1
    return {name: list(own.values()) for name, own in found.items()}, others


def _area(points: np.ndarray) -> np.ndarray:
    """Twice the area of an outline, as a vector along its normal."""
    centred = points - points.mean(axis=0)
    return np.cross(centred, np.roll(centred, 1, axis=0)).sum(axis=0).round(9)


def _upwards(normal: np.ndarray) -> np.ndarray:
    return normal * np.sign(normal[np.abs(normal).argmax()])


def _normal(contours: Sequence[np.ndarray], known: Sequence[np.ndarray]) -> np.ndarray:
    """Of the planes that fit the outlines best: one of the `known` normals, if that does too."""
    centred = np.concatenate([points - points.mean(axis=0) for points in contours])
    fitted = _upwards(np.linalg.eigh(centred.T @ centred)[1][:, 0].round(12))
    allowed = 2 * _scatter(contours, fitted) + 0.02
    return next((each for each in known if _scatter(contours, each) <= allowed), fitted)


def _scatter(contours: Sequence[np.ndarray], normal: np.ndarray) -> float:
    return max(float(np.ptp(points @ normal)) for points in contours)


def _heights(contours: Sequence[np.ndarray], normal: np.ndarray) -> np.ndarray:
    return np.array([points.mean(axis=0) @ normal for points in contours])


def _slices_of(
    contours: Sequence[np.ndarray], normal: np.ndarray, known: Sequence[Slices]
) -> Slices:
    """Those of the images or of another structure, if the outlines lie in them."""
    planes = distinct(_heights(contours, normal), max(0.02, _scatter(contours, normal)))
    for slices in known:
        steps = np.diff(slices.numbers_of(planes))
        # Planning systems fill in a structure that was outlined on every second or third slice.
        skips_evenly = len(steps) > 1 and set(steps) in ({2}, {3})
        if slices.hold(planes) and not skips_evenly:
            return slices.spanning(planes)
    usual = next((slices.even.step for slices in known), 0.0)
    return slices_through(planes, thickness=usual)


def _count_on(structures: Sequence[Structure], lattice: Lattice) -> int:
    return sum(_is_within(each.normal, each.points, lattice) for each in structures)


def _voxels(points: np.ndarray, lattice: Lattice) -> np.ndarray:
    affine = lattice.affine
    return np.linalg.solve(affine[:3, :3], (points - affine[:3, 3]).T).T


def _is_within(normal: np.ndarray, points: np.ndarray, lattice: Lattice) -> bool:
    """An outline of the skin may run a little outside the field of view."""
    if abs(normal @ lattice.axes[2]) < PARALLEL:
        return False
    shape = np.array([*lattice.size[::-1], lattice.slices.even.number])
    from_middle = np.abs(_voxels(points, lattice) - (shape - 1) / 2)
    return bool(np.all(from_middle <= shape / 2 + [1, 1, 0]))


def _cropped(lattice: Lattice, points: np.ndarray) -> Lattice:
    """The same slices, with only the rows and columns around these points."""
    voxels = _voxels(points, lattice)[:, :2]
    low = (np.floor(voxels.min(axis=0)) - 1).clip(0)
    high = np.minimum(np.ceil(voxels.max(axis=0)) + 2, lattice.size[::-1])
    columns, rows = (high - low).clip(2).astype(int).tolist()
    corner = lattice.corner + (low * lattice.pixel) @ lattice.axes[:2]
    return replace(lattice, corner=corner, size=(rows, columns))


def _own_lattice(
    main: Structure, chosen: Sequence[Structure], everything: Sequence[Structure]
) -> Lattice:
    """A box around the chosen structures, with the slices of the main one."""
    normal = main.normal
    across = np.eye(3)[1 if np.abs(normal).argmax() == 0 else 0]
    across = across - normal * (across @ normal)
    across /= np.linalg.norm(across)
    axes = np.array([across, np.cross(normal, across), normal])
    flat = [each.points @ axes[:2].T for each in chosen]
    narrowest = min(np.ptp(points, axis=0).max() for points in flat)
    low, extent = np.concatenate(flat).min(axis=0), np.ptp(np.concatenate(flat), axis=0)
    fine_enough = (size for size in _PIXEL_SIZES if narrowest >= _FEWEST_ACROSS * size)
    pixel = next(fine_enough, _PIXEL_SIZES[-1])
    pixel = max(pixel, float(np.ceil(20 * extent.max() / _MOST_ACROSS)) / 20)
    margin = max(_MARGIN, round(min(extent.max() / 2, _ROOM_TO_GROW) / pixel))
    columns, rows = (np.ceil(extent / pixel) + 2 * margin).astype(int).tolist()

    # Slices are counted from the lowest outline of the whole set, whichever structure is chosen.
    for structures in (everything, chosen):
        parallel = (each for each in structures if each.normal @ normal > PARALLEL)
        heights = np.concatenate([_heights(each.contours, normal) for each in parallel])
        even = main.slices.even.widened(heights.min(), heights.max())
        if even.number * rows * columns < _MOST_SPARE_VOXELS:
            break
    check_shape((even.number, rows, columns))
    corner = (low - (margin - 0.5) * pixel) @ axes[:2]
    slices = Slices(even.heights, even.step)
    return Lattice(axes, (pixel, pixel), (rows, columns), corner, normal, slices)


def _masks(structure: Structure, lattice: Lattice) -> Iterator[tuple[int, np.ndarray]]:
    """The structure's mask in each of the lattice's even slices that it meets."""
    rings: dict[int, list[np.ndarray]] = {}
    numbers = structure.slices.numbers_of(_heights(structure.contours, structure.normal))
    for number, points in zip(numbers.tolist(), structure.contours, strict=True):
        rings.setdefault(number, []).append(_voxels(points, lattice)[:, :2] + 0.5)

    def mask_of(number: int) -> np.ndarray:
        mask = np.zeros((1, *lattice.size), bool)
        piece = piece_of(Region(structure.name, rings[number]), lattice.size)
        piece.view_in(mask)[:] = piece.mask
        return mask[0]

    even = replace(lattice, slices=Slices(lattice.slices.even.heights, lattice.slices.even.step))
    target = even.slices_along(structure.normal)
    assert target is not None
    filled = structure.slices.shares_in(target.even)
    if lattice.axes[2] @ structure.normal < 0:
        filled.reverse()
    for index, shares in enumerate(filled):
        used = [number for number in shares if number in rings]
        if used:
            yield index, blended_mask(list(map(mask_of, used)), [shares[n] for n in used])

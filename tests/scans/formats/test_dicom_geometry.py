"""Whatever the grid, a mask or an outline keeps its volume and its place."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from recon_core import InputError, read_scan
from recon_core.scans.scan import LPS_TO_RAS
from tests.scans.clinic import Scanner, plan, thicknesses, volume_and_centre
from tests.scans.drawings import report_of
from tests.scans.formats.test_outlines import zipped

quickly = settings(max_examples=25, derandomize=True, deadline=None, database=None)
SCANNERS = st.builds(
    Scanner,
    angles=st.tuples(*[st.sampled_from([0, 0, 7.76, -20, 33, 90, 180])] * 3),
    corner=st.tuples(*[st.floats(-900, 900)] * 3),
    pixel=st.sampled_from([0.5, 0.625, 0.703125]),
    decimals=st.sampled_from([2, 3, 6]),
)
SPACINGS = st.sampled_from([0.625, 1, 1.25, 2.5, 3, 3.3, 3.6, 5])
UNEVEN = st.sampled_from(
    [[3, 3, 3, 6, 6], [5, 5, 2, 2, 2, 5, 5], [2.5, 2.5, 3.75, 5, 5], [3, 2.5, 4, 3.5], [1, 1, 3, 3]]
).map(lambda gaps: np.cumsum([0.0, *gaps]))
AXIAL = Scanner()


def assert_is(found, scanner, heights, areas, depths, within):
    volume, centre = found
    assert volume == pytest.approx(np.sum(areas * depths), rel=within)
    height = np.average(heights, weights=areas * depths)
    allowed = 0.15 if np.ptp(depths) < 1e-6 else 0.5
    assert centre == pytest.approx(scanner.world([12.1, 11.2, height]), abs=allowed)


@quickly
@given(SCANNERS, SPACINGS, st.integers(2, 9), st.randoms())
def test_any_series_comes_back_rounded_and_shuffled(scanner, spacing, count, random):
    values = np.random.default_rng(0).integers(0, 900, (count, 48, 48))
    heights = spacing * np.arange(count)
    numbers = random.sample(range(count), count)
    files = {
        f"{number}": scanner.picture(number, height, pixels)
        for number, height, pixels in zip(numbers, heights, values, strict=True)
    }
    (volume,) = read_scan(zipped(files)).volumes.values()
    assert np.array_equal(volume.values[0], values) and not volume.notes
    far_corner = LPS_TO_RAS @ volume.affine @ [47, 47, count - 1, 1]
    expected = scanner.world([47 * scanner.pixel, 47 * scanner.pixel, heights[-1]])
    assert far_corner[:3] == pytest.approx(expected, abs=0.03)


@quickly
@given(SCANNERS, SPACINGS, st.integers(2, 12), st.sampled_from(["spacing", "thickness", "images"]))
def test_a_sparse_seg_keeps_its_volume(scanner, spacing, apart, told):
    mask = scanner.disc(5)
    measures = {"SliceThickness": spacing if told == "thickness" else 0.8 * spacing}
    if told == "spacing":
        measures["SpacingBetweenSlices"] = spacing
    files = {"seg": scanner.segmentation([(2, apart * spacing, mask), (1, 0, mask)], **measures)}
    if told == "images":
        files |= scanner.series(spacing * np.arange(-1, 14))
    found = volume_and_centre(read_scan(zipped(files)), label="S2")
    area = mask.sum() * scanner.pixel**2
    assert_is(found, scanner, [apart * spacing], np.array([area]), spacing, within=0.015)


@pytest.mark.parametrize("spacing", [2.5, 3.6, 6, 9])
def test_a_thickness_is_not_the_spacing_of_frames_that_follow_one_another(spacing):
    frames = [(1, spacing * index, AXIAL.disc(5)) for index in range(4)]
    found = report_of(AXIAL.segmentation(frames, SliceThickness=3))
    assert (found["slices"], found["spacing_mm"][2]) == (4, spacing)


@quickly
@given(SCANNERS, SPACINGS, st.integers(2, 7), st.booleans(), st.floats(0.3, 0.7))
def test_an_outline_keeps_its_volume_and_place(scanner, spacing, count, with_images, marker):
    heights, radii = spacing * np.arange(count), np.linspace(5, 8, count)
    files = {
        "rs": plan(
            Marker=scanner.circles([marker * spacing], 1),
            Couch=scanner.circles(spacing * np.arange(-9, 15), 30, centre=(0, 150)),
            Lesion=scanner.circles(heights, radii),
        )
    }
    if with_images:
        files |= scanner.series(spacing * np.arange(-2, 9))
    found = volume_and_centre(read_scan(zipped(files)), label="Lesion")
    assert_is(found, scanner, heights, np.pi * radii**2, spacing, within=0.025)


@quickly
@given(SCANNERS, UNEVEN, st.sampled_from(["plan", "seg", "series"]), st.booleans())
def test_uneven_slices_keep_the_volume_and_place(scanner, heights, kind, with_images):
    radii = 5 + 2 * np.sin(np.arange(len(heights)))
    masks = [scanner.disc(radius) for radius in radii]
    if kind == "series":
        files = scanner.series(heights, masks)
    elif kind == "seg":
        frames = [(1, *each) for each in zip(heights, masks, strict=True)]
        files = {"seg": scanner.segmentation(frames, SliceThickness=3)}
    else:
        files = {"rs": plan(Lesion=scanner.circles(heights, radii))}
    if with_images and kind != "series":
        files |= scanner.series(heights)
    scan = read_scan(zipped(files))
    found = volume_and_centre(scan)
    assert_is(found, scanner, heights, np.pi * radii**2, thicknesses(heights), within=0.06)
    assert "resampled" in " ".join(report_of(zipped(files))["notes"])


@pytest.mark.parametrize("with_gland", [False, True])
def test_two_foci_of_one_structure_stay_apart(with_gland):
    others = {"Gland": AXIAL.circles(3 * np.arange(12), 15)} if with_gland else {}
    file = plan(Lesion=AXIAL.circles([3, 6, 9, 21, 24], 5), **others)
    assert report_of(file, label="Lesion")["volume_mm3"] == pytest.approx(15 * 25 * np.pi, rel=0.01)


@pytest.mark.parametrize("with_images", [False, True])
def test_a_structure_outlined_on_every_second_slice_is_filled_in(with_images):
    gland = AXIAL.circles(3 * np.arange(11), 10)
    files = {"rs": plan(Gland=gland, Lesion=AXIAL.circles([9, 15, 21], 5))}
    files |= AXIAL.series(3 * np.arange(11)) if with_images else {}
    found = report_of(zipped(files), label="Lesion")
    assert found["volume_mm3"] == pytest.approx(18 * 25 * np.pi, rel=0.02)


def test_a_tilted_gantry_shears_the_grid():
    files = {
        f"{n}": AXIAL.picture(n, 0, AXIAL.disc(5), ImagePositionPatient=[0, 1.0 * n, 3.0 * n])
        for n in range(4)
    }
    (volume,) = read_scan(zipped(files)).volumes.values()
    assert (LPS_TO_RAS @ volume.affine)[:3, 2] == pytest.approx([0, 1, 3])
    files["1"] = AXIAL.picture(1, 0, AXIAL.disc(5), ImagePositionPatient=[9, 1, 3])
    with pytest.raises(InputError, match="shifted against each other"):
        read_scan(zipped(files))


@pytest.mark.filterwarnings("ignore:The value length")  # Such files break the standard.
def test_of_a_whole_plan_only_the_chosen_structure_is_drawn():
    shells = {f"Shell{n}": AXIAL.circles(3 * np.arange(-9, 12), 10 * n) for n in range(1, 6)}
    file = plan(
        Lesion=AXIAL.circles([0, 3, 6], 5, kind="INTERPOLATED_PLANAR"),
        Body=AXIAL.circles(3 * np.arange(-75, 75), 200),
        Sagittal=Scanner((0, 90, 0)).circles([0, 2], 6),
        **shells,
    )
    found = report_of(file, label="Lesion")
    assert found["shape"][:2] == [80, 80] and found["slice"] == 75
    volumes = {each["name"]: each["volume_mm3"] / np.pi for each in found["segments"]}
    expected = {"Lesion": 9 * 25, "Body": 450 * 200**2, "Sagittal": 4 * 36, "Shell3": 63 * 900}
    assert {name: volumes[name] for name in expected} == pytest.approx(expected, rel=0.01)
    assert len(volumes) == 8


def test_a_structure_beyond_its_images_is_drawn_whole():
    files = {"rs": plan(Lesion=AXIAL.circles(3 * np.arange(6), 5))} | AXIAL.series([0, 3, 6])
    found = report_of(zipped(files))
    assert found["volume_mm3"] == pytest.approx(18 * 25 * np.pi, rel=0.01)
    assert "reach beyond their images" in found["notes"][0]

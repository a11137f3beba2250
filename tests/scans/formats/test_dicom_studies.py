"""A study comes with much that is not wanted, and none of it may spoil the rest."""

import io

import numpy as np
import pydicom
import pytest
from pydicom import uid

import recon_core as hindcast
from recon_core import InputError, Selection, read_scan
from tests.scans.clinic import Scanner, plan
from tests.scans.drawings import report_of
from tests.scans.formats.test_outlines import zipped
from tests.scans.series import as_file, item, written

SCANNER = Scanner((7.76, 0, 0))
HEIGHTS = 3.0 * np.arange(6)
T2 = SCANNER.series(HEIGHTS, SeriesNumber=3, SeriesDescription="t2_tse_tra")
SEG = {"seg": SCANNER.segmentation([(1, height, SCANNER.disc(5)) for height in (6, 9)])}
OTHER = {"SeriesInstanceUID": "1.2.3.77", "SeriesNumber": 7}
SAGITTAL = Scanner((0, 90, 0))
POINT = [item(ContourGeometricType="POINT", ContourData=[0, 0, 0])]
CLUTTER = {
    "a localizer in the series": {
        "scout": SAGITTAL.picture(-1, 0, SAGITTAL.disc(9), SeriesNumber=3)
    },
    "a series of localizers": SAGITTAL.series(
        [0, 10, 20], name="scout", SeriesDescription="3-plane localizer", **OTHER
    ),
    "slices sent again": {
        f"again{n}": SCANNER.picture(30 + n, 3 * n, SCANNER.disc(9), SeriesNumber=3) for n in (1, 4)
    },
    "a gap in another series": SCANNER.series(
        [0, 3, 9, 12], name="dwi", **OTHER | {"InstanceNumber": 0}
    ),
    "a series that is cut short": {"dwi": SCANNER.picture(0, 0, SCANNER.disc(9), **OTHER)[:-99]},
    "a dose": SCANNER.series([0], name="rd", Modality="RTDOSE", **OTHER),
    "a screenshot": SCANNER.series([0], name="sc", ImagePositionPatient=None, **OTHER),
    "a structure set of points": {"rs": plan(Marker=POINT)},
}


def values_of(files, **choices):
    return read_scan(zipped(files)).volume(Selection(**choices), "mri", False).values[0]


@pytest.mark.parametrize("kind", CLUTTER)
def test_what_is_irrelevant_is_passed_over_with_a_note(kind):
    files = T2 | SEG | CLUTTER[kind]
    found = report_of(zipped(files))
    assert found["volume_mm3"] == pytest.approx(SCANNER.disc(5).sum() * 0.25 * 6)
    assert sum(note.startswith("Passed over") for note in found["notes"]) == 1
    assert np.array_equal(values_of(files), values_of(T2))


def test_a_dose_with_a_point_is_no_structure_set():
    dose = plan({"Modality": "RTDOSE", "SOPClassUID": uid.RTDoseStorage}, Point=POINT)
    assert read_scan(zipped(T2 | SEG | {"rd": dose})).arrays == ("segments", "image")


def test_a_localizer_does_not_stand_in_for_a_series_with_a_gap():
    files = T2 | CLUTTER["a series of localizers"]
    del files["im002"]
    with pytest.raises(InputError, match=r"t2_tse_tra.*1 of its 6 slices are missing"):
        values_of(files)
    assert len(values_of(files, array="image 2")) == 3


def test_the_note_reaches_a_run_and_the_description_does_not(tmp_path):
    study = written(tmp_path, T2 | SEG | CLUTTER["a series of localizers"])
    run = hindcast.open_case(study, mri=study, days=2)
    assert "It is a localizer" in " ".join(run.case_notes)
    hindcast.save_run(run, tmp_path / "run.npz")
    with np.load(tmp_path / "run.npz") as saved:
        texts = " ".join(str(saved[name]) for name in saved if saved[name].dtype.kind in "US")
    assert "It is a localizer" in texts and "3-plane" not in texts and "t2_tse" not in texts


def test_a_choice_of_series_describes_them():
    files = T2 | SAGITTAL.series([0, 4], name="sag", SeriesDescription="t2_sag", **OTHER)
    with pytest.raises(InputError) as refusal:
        values_of(files)
    assert 'image 1 (series 3 "t2_tse_tra", axial MR, 6 slices of 2.5 mm)' in str(refusal.value)
    assert 'image 2 (series 7 "t2_sag", sagittal MR, 2 slices' in str(refusal.value)


def test_jitter_in_the_orientation_does_not_split_a_series():
    files = {}
    for n, height in enumerate(HEIGHTS):
        cosines = [1, 0, 0, 0, 0.990846, round(0.135 + (-1) ** n * 1e-6, 6)]
        files[f"{n}"] = SCANNER.picture(n, height, SCANNER.disc(5), ImageOrientationPatient=cosines)
    assert report_of(zipped(files))["slices"] == 6


def private(maker, tag, kind, values):
    def mark(file, second):
        file.Manufacturer = maker
        file.add_new(tag, kind, values[second])

    return mark


MARKS = {
    "b = 800": lambda file, second: file.update({"DiffusionBValue": [50.0, 800.0][second]}),
    "b = 1400": private("SIEMENS", 0x0019100C, "UN", [b"50", b"1400"]),
    "b = 1000": private("GE MEDICAL", 0x00431039, "IS", [[50, 8, 0, 0], [1000001000, 8, 0, 0]]),
    "TE 90": lambda file, second: file.update({"EchoTime": [30, 90][second]}),
    "acquisition 2": lambda file, second: file.update({"AcquisitionNumber": 1 + second}),
    "": lambda file, second: None,
}


def interleaved(mark):
    """Two volumes of one series, whose numbers both start at 1, under names in no order."""
    files = {}
    for second in (0, 1):
        for n, height in enumerate(HEIGHTS):
            pixels = np.full((48, 48), 100 * second + n)
            file = pydicom.dcmread(io.BytesIO(SCANNER.picture(n, height, pixels)))
            mark(file, second)
            files[f"{(n + second) % 2}-{n}"] = as_file(file)
    return files


@pytest.mark.parametrize("title", list(MARKS)[:-1])
def test_volumes_of_one_series_are_told_apart_by_their_tags(title):
    scan = read_scan(zipped(interleaved(MARKS[title])))
    found = {scan.titles[name]: each.values[0, :, 0, 0] for name, each in scan.volumes.items()}
    (second,) = (values for words, values in found.items() if title in words)
    assert len(found) == 2 and second.tolist() == list(range(100, 106))


def test_volumes_that_nothing_tells_apart_are_refused():
    with pytest.raises(InputError, match="nothing tells them apart"):
        read_scan(zipped(interleaved(MARKS[""])))


def visit(lesion_radius, bladder_radius, **more):
    axial, centre = Scanner(), (12.1, 11.2)
    heights = 3.0 * np.arange(-5, 6)
    return plan(
        **more,
        Bladder=axial.circles(18 + 3 * np.arange(12), bladder_radius, centre=(12, -5)),
        Lesion=axial.circles([-3, 0, 3], lesion_radius, centre=(20, 14)),
        Prostate=axial.circles(heights, np.sqrt(19**2 - heights**2), centre),
    )


@pytest.mark.parametrize("gland_alone", [False, True])
def test_scans_are_aligned_on_the_chosen_organ_alone(tmp_path, gland_alone):
    heights = 3.0 * np.arange(-5, 6)
    alone = plan(CTV=Scanner().circles(heights, np.sqrt(19**2 - heights**2)))
    written(tmp_path, {"last": visit(7, 30), "earlier": visit(5, 15), "gland": alone})
    last, earlier = tmp_path / "last", tmp_path / "earlier"
    scan = {"file": earlier, "when": 700, "organ": tmp_path / "gland" if gland_alone else earlier}
    run = hindcast.open_case(
        last, label="Lesion", organ=last, organ_label="Prostate", earlier=[scan]
    )
    assert "moved by 0.0 mm" in " ".join(run.placement.notes)
    area = np.mean(run.experiment.earlier[0].measurement) / np.mean(run.experiment.measurement)
    assert area == pytest.approx(25 / 49, rel=0.03)


def test_all_structures_as_the_organ_get_a_note(tmp_path):
    last = written(tmp_path, {"last": visit(7, 30)}) / "last"
    run = hindcast.open_case(last, label="Lesion", organ=last, days=2)
    assert "All of Bladder, Lesion, Prostate count as the organ" in " ".join(run.case_notes)

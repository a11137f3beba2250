"""Overlays and segmentations, read back with their sources by independent libraries."""

import io

import highdicom
import nibabel
import nrrd
import numpy as np
import pydicom
import pytest
import SimpleITK as sitk

import recon_core as hindcast
from recon_core.cli import main
from recon_core.exports.overlay import write_overlay
from tests.scans.drawings import lesion, report_of
from tests.scans.series import MASK, PATIENT, SERIES, STUDY, series, structure_set, written

TURNED = np.array([[0.0, -0.02, 0, 4], [0.02, 0, 0, -7], [0, 0, 0.06, 2], [0, 0, 0, 1]])


def itk_points(path):
    """Of the marked voxels in the fullest slice."""
    image = sitk.ReadImage(str(path))
    values = sitk.GetArrayFromImage(image).reshape(-1, *image.GetSize()[1::-1]) > 0.5
    fullest = int(values.sum(axis=(1, 2)).argmax())
    voxels = (
        [int(i), int(j), fullest][: image.GetDimension()] for j, i in np.argwhere(values[fullest])
    )
    return np.array([image.TransformIndexToPhysicalPoint(voxel) for voxel in voxels])


def overlay_of(source, format):
    placed = hindcast.place(hindcast.select(hindcast.read_scan(source)))
    (path := source.with_name(f"overlay.{format}")).write_bytes(
        write_overlay(placed.picture, placed.placement.domain, format, mask=True)
    )
    return path


def assert_lands(overlay, source):
    ours, theirs = itk_points(overlay), itk_points(source)
    ours, size = ours[:, : theirs.shape[1]], np.ptp(theirs, axis=0).max()
    for pick in (np.min, np.mean, np.max):
        assert pick(ours, axis=0) == pytest.approx(pick(theirs, axis=0), abs=0.04 * size)


@pytest.mark.parametrize("unit", ["um", "microns", "micro-metre", "[um]"])
def test_an_overlay_lands_on_a_nrrd_in_microns(tmp_path, unit):
    header = {
        "space": "left-posterior-superior",
        "space directions": 1000 * TURNED[:3, :3].T,
        "space origin": [4000, -7000, 2000],
        "space units": [unit] * 3,
    }
    nrrd.write(str(source := tmp_path / "source.nrrd"), lesion(), header)
    assert report_of(source)["spacing_mm"] == pytest.approx([0.02, 0.02, 0.06])
    assert_lands(overlay := overlay_of(source, "nrrd"), source)
    assert report_of(overlay)["spacing_mm"] == pytest.approx([0.02, 0.02, 0.06])


@pytest.mark.parametrize("encoding", ["utf-8", "latin-1"])
@pytest.mark.parametrize(("unit", "size"), [("µm", 0.008), ("Å", 8e-7), ("furlongs", None)])
def test_a_nrrd_unit_is_understood_or_said_to_be_unknown(unit, size, encoding):
    header = (
        "NRRD0004\ntype: uchar\ndimension: 2\nsizes: 56 40\nencoding: raw\nspacings: 8 8\n"
        f'units: "{unit}" "{unit}"\nbyte skip: -1\n\n'
    )
    found = report_of(header.encode(encoding) + b"some padding" + lesion()[..., 2].T.tobytes())
    assert found["area_pixels"] == lesion()[..., 2].sum()
    if size:
        assert found["spacing_mm"][0] == pytest.approx(size)
    else:
        assert found["spacing_mm"] is None and "furlongs" in found["notes"][0]


@pytest.mark.parametrize("sform_code", ["scanner", "aligned"])
def test_conflicting_affines_are_named_and_the_overlay_lands_by_either(tmp_path, sform_code):
    image = nibabel.Nifti1Image(lesion(), None)
    image.set_qform(np.diag([0.02, 0.02, 0.06, 1]), "scanner")
    image.set_sform(TURNED, sform_code)
    nibabel.save(image, source := tmp_path / "source.nii")
    assert "qform and sform disagree" in " ".join(report_of(source)["notes"])
    assert_lands(overlay := overlay_of(source, "nii"), source)
    np.testing.assert_allclose(nibabel.load(overlay).affine, TURNED, atol=1e-6)


@pytest.mark.parametrize("code", [0, 1])
def test_an_overlay_lands_on_a_nifti_with_a_negative_voxel_size(tmp_path, code):
    image = nibabel.Nifti1Image(lesion(), None)
    image.set_qform(TURNED, code)
    content = bytearray(image.to_bytes())
    content[83] |= 0x80  # The sign of pixdim[1], which nibabel would not write.
    (source := tmp_path / "source.nii").write_bytes(content)
    assert "negative voxel size" in " ".join(report_of(source)["notes"])
    assert_lands(overlay_of(source, "nii"), source)


@pytest.mark.parametrize("name", ["old.hdr", "old.img", "old.img.gz"])
def test_analyze_is_read_from_either_of_its_files(tmp_path, name):
    nibabel.AnalyzeImage(lesion(), np.diag([0.5, 0.5, 3, 1])).to_filename(tmp_path / name)
    assert report_of(tmp_path / name)["volume_mm3"] == pytest.approx(0.75 * lesion().sum())


SOURCES = {"series": series(), "structures": series(300 + 0 * MASK) | {"RS": structure_set()}}


@pytest.mark.slow
@pytest.mark.parametrize("kind", SOURCES)
def test_a_seg_lies_on_its_series_and_nothing_else_names_the_patient(tmp_path, monkeypatch, kind):
    monkeypatch.chdir(tmp_path)
    written(tmp_path / "scan", SOURCES[kind])
    line = "reconstruct scan --label 1 --fit --side 1200 --days 3 --iterations 2 --out run.npz"
    assert main(line.split()) == main(["export", "run.npz", "--out", "all"]) == 0
    assert not list((tmp_path / "all").glob("*.dcm"))
    with np.load("run.npz") as saved:
        texts = [str(saved[name]) for name in saved if saved[name].dtype.kind in "US"]
    texts += [path.read_bytes().decode("latin-1") for path in (tmp_path / "all").iterdir()]
    assert not [
        tag for tag in ("Doe^", "P-4711", "1.2.3.900", "19500101") if tag in " ".join(texts)
    ]

    assert main(["export", "run.npz", "--out", "origin.dcm"]) == 0
    seg = highdicom.seg.segread("origin.dcm")
    assert (seg.PatientID, seg.PatientBirthDate) == (PATIENT["PatientID"], "19500101")
    assert {name: getattr(seg, name) for name in STUDY} == STUDY
    assert seg.ReferencedSeriesSequence[0].SeriesInstanceUID == SERIES
    on_image = seg.get_pixels_by_source_instance([f"{SERIES}.3"])
    scan, origin = on_image[0, ..., 0] > 0, on_image[0, ..., -1] > 0
    assert np.sum(scan != MASK[2]) < 0.03 * MASK[2].sum()
    assert 0.5 * scan.sum() < np.sum(origin & scan) == origin.sum() < scan.sum()
    frame = seg.PerFrameFunctionalGroupsSequence[0].PlanePositionSequence[0]
    source = pydicom.dcmread(io.BytesIO(SOURCES[kind]["IM1"]))
    assert frame.ImagePositionPatient == pytest.approx(source.ImagePositionPatient, abs=1e-4)

    # A SEG is a source in its turn, and still refers to the images.
    again = hindcast.read_scan("origin.dcm", identity=True).volumes[""].identity
    assert (again.series, len({each.instance for each in again.images})) == (SERIES, 5)
    with pytest.raises(hindcast.InputError, match="not the DICOM source"):
        hindcast.save_seg(hindcast.load_run("run.npz"), structure_set(), "other.dcm")
    (tmp_path / "scan").rename(tmp_path / "moved")
    assert main(["export", "run.npz", "--out", "origin.dcm"]) == 2
    assert main(["export", "run.npz", "--out", "origin.dcm", "--source", "moved"]) == 0

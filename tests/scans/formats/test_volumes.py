"""NIfTI, NRRD, MetaImage and bare arrays."""

import io

import h5py
import nibabel
import nrrd
import numpy as np
import pytest
import scipy.io
import scipy.sparse
import SimpleITK as sitk

from recon_core.errors import InputError
from tests.scans.drawings import blob, lesion, nifti_file, npy_file, report_of, section_of

LPS = np.diag([-0.5, -0.5, 3, 1])


def nrrd_file(values, header):
    buffer = io.BytesIO()
    nrrd.write(buffer, values, header)
    return buffer.getvalue()


def assert_is_the_lesion(file, **choices):
    assert np.array_equal(section_of(file, **choices).picture, blob())
    assert report_of(file, **choices)["area_mm2"] == pytest.approx(blob().sum() / 4)


@pytest.mark.parametrize(("unit", "size"), [("meter", 1000), ("micron", 1e-3), ("unknown", 1)])
def test_nifti_units(unit, size):
    file = nifti_file(lesion(), np.diag([1 / size] * 3 + [1]) @ LPS, unit)
    assert_is_the_lesion(file)
    assert any("assumed" in note for note in section_of(file).notes) == (unit == "unknown")


def test_nifti_variants():
    big_endian = nibabel.Nifti1Header(endianness=">")
    scaled = nibabel.Nifti1Image(lesion().astype(float), LPS, dtype=np.int16)
    unoriented = nibabel.Nifti1Image(lesion(), None)
    unoriented.header.set_zooms((0.5, 0.5, 3))
    quaternion = nibabel.Nifti1Image(lesion(), None)
    quaternion.set_qform(LPS, 1)
    for image in (
        nibabel.Nifti2Image(lesion(), LPS),
        nibabel.Nifti1Image(lesion(), LPS, big_endian),
        nibabel.Nifti1Image(lesion()[..., None], LPS),
        nibabel.Nifti1Image(lesion()[:, :, 2], LPS),
        scaled,
        unoriented,
        quaternion,
    ):
        assert_is_the_lesion(image.to_bytes())


def test_a_flat_image_has_no_volume(tmp_path):
    image = sitk.GetImageFromArray(blob().astype("u1"))
    image.SetSpacing((0.5, 0.5))
    for kind in ("nii", "nrrd", "mha"):
        path = tmp_path / f"flat.{kind}"
        sitk.WriteImage(image, path)
        assert_is_the_lesion(path)
        assert report_of(path)["volume_mm3"] is None


def test_a_series_of_volumes_needs_a_choice():
    file = nifti_file(np.stack([0 * lesion(), lesion()], axis=-1), LPS)
    with pytest.raises(InputError, match="volume 0, volume 1"):
        section_of(file)
    assert_is_the_lesion(file, array="volume 1")


def test_thick_sagittal_slices_are_kept_with_the_head_up():
    to_back_and_feet = [[0, 0, 3, 0], [-0.5, 0, 0, 0], [0, -0.5, 0, 0], [0, 0, 0, 1]]
    assert_is_the_lesion(nifti_file(lesion(), to_back_and_feet))


def test_a_sheared_voxel_has_its_true_volume():
    affine = LPS.copy()
    affine[1, 2] = 1
    assert report_of(nifti_file(lesion(), affine))["volume_mm3"] == 0.75 * lesion().sum()


@pytest.mark.parametrize("encoding", ["raw", "gzip", "bzip2", "ascii"])
def test_nrrd_encodings_and_units(encoding):
    header = {"space": "RAS", "space directions": 1000 * LPS[:3, :3], "space units": ["um"] * 3}
    assert_is_the_lesion(nrrd_file(lesion().astype(">i2"), header | {"encoding": encoding}))


def test_nrrd_with_plain_spacings_or_none():
    assert_is_the_lesion(nrrd_file(lesion(), {"spacings": [0.05, 0.05, 1], "units": ["cm"] * 3}))
    assert report_of(nrrd_file(lesion(), {}))["area_mm2"] is None


@pytest.mark.parametrize("numbered", [True, False])
def test_slicer_layers(numbered):
    header = {
        "space": "left-posterior-superior",
        "space directions": [[np.nan] * 3, *np.diag([0.5, 0.5, 3])],
        "Segment0_Name": "gland",
        "Segment1_Name": "LESION",
    }
    if numbered:
        header |= {f"Segment{n}_Layer": n for n in (0, 1)}
        header |= {f"Segment{n}_LabelValue": 1 for n in (0, 1)}
    file = nrrd_file(np.stack([np.ones_like(lesion()), lesion()]), header)
    file = file.replace(b"LESION", "Läsion".encode())
    assert [segment["choice"] for segment in report_of(file)["segments"]] == ["gland", "Läsion"]
    assert_is_the_lesion(file, label="läsion")
    with pytest.raises(InputError, match="ambiguous"):
        section_of(file, label=1)


def test_an_invalid_spacing_is_refused():
    with pytest.raises(InputError, match="spacing or orientation is invalid"):
        section_of(nrrd_file(lesion(), {"space": "LPS", "space directions": np.diag([1, 0, 1])}))


def test_square_slices_tell_an_arrays_slice_axis():
    stack = np.zeros((5, 40, 40), bool)
    stack[3] = blob(40, 40)
    for values in (stack, np.moveaxis(stack, 0, -1), stack[None], np.asfortranarray(stack)):
        section = section_of(npy_file(values))
        assert section.slice == 3
        assert np.array_equal(section.picture, stack[3])


@pytest.mark.parametrize("values", [np.arange(9), np.ones((4, 4), complex), np.full((4, 4), "a")])
def test_arrays_that_are_no_image(values):
    with pytest.raises(InputError, match="no 2D or 3D array"):
        section_of(npy_file(values))


@pytest.mark.parametrize("version", ["4", "5"])
@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csc_array])
def test_classic_mat_files(version, form):
    variables = {"BW": form(blob().astype(float)), "note": "text", "days": 15}
    buffer = io.BytesIO()
    scipy.io.savemat(buffer, variables, format=version)
    assert np.array_equal(section_of(buffer.getvalue(), "a.mat").picture, blob())


def test_a_mat_file_with_an_unknown_type_of_number_is_refused():
    buffer = io.BytesIO()
    scipy.io.savemat(buffer, {"BW": blob().astype(float)})
    file = bytearray(buffer.getvalue())
    assert file[176] == 9
    file[176] = 200
    with pytest.raises(InputError, match="damaged"):
        section_of(bytes(file))


def test_mat_files_of_version_7_3(tmp_path):
    path = tmp_path / "mask.mat"
    with h5py.File(path, "w", userblock_size=512) as file:
        file["study/mask"] = blob().T.astype("u1")
    path.write_bytes(b"MATLAB 7.3 MAT-file".ljust(512) + path.read_bytes()[512:])
    assert np.array_equal(section_of(path).picture, blob())

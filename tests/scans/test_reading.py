"""What holds for every format: damage, limits, and keeping to the one file."""

import contextlib
import gzip
import io
import pickle
import struct
import subprocess
import sys
import zipfile
import zlib

import h5py
import nibabel
import numpy as np
import pytest
import scipy.io
import SimpleITK as sitk

from recon_core.errors import InputError
from recon_core.scans import limits
from recon_core.scans.reading import read_scan
from tests.scans.drawings import (
    blob,
    lesion,
    nifti_file,
    npy_file,
    picture_file,
    report_of,
    section_of,
    tiff_file,
)

KINDS = ["nii", "nii.gz", "nrrd", "mha", "tif", "png", "npy", "npz", "mat"]
NRRD = "NRRD0004\ntype: uchar\ndimension: 3\nsizes: {}\nencoding: {}\n{}\n"
META = "NDims = 3\nDimSize = {}\nElementType = MET_UCHAR\nElementDataFile = {}\n"


def saved(kind, folder):
    path = folder / f"mask.{kind}"
    if kind == "npz":
        np.savez_compressed(path, lesion().T)
    elif kind == "npy":
        np.save(path, lesion().T)
    elif kind == "mat":
        scipy.io.savemat(path, {"mask": lesion().swapaxes(0, 1)}, do_compression=True)
    else:
        values = lesion().T[2] if kind == "png" else lesion().T
        sitk.WriteImage(sitk.GetImageFromArray(values), path, useCompression=True)
    return path


@pytest.mark.parametrize("kind", [*KINDS, "mhd", "nhdr", "hdr"])
def test_every_format_gives_the_same_picture(kind, tmp_path):
    assert np.array_equal(section_of(saved(kind, tmp_path)).picture, blob())


@pytest.mark.parametrize("kind", KINDS)
def test_the_content_tells_the_format(kind, tmp_path):
    file = saved(kind, tmp_path).read_bytes()
    assert np.array_equal(section_of(file, "mask.csv").picture, blob())


@pytest.mark.parametrize("kind", KINDS)
def test_truncated_files_are_refused(kind, tmp_path):
    file = saved(kind, tmp_path).read_bytes()
    for share in (0.2, 0.5, 0.8):
        with pytest.raises(InputError, match=r"truncated|damaged"):
            read_scan(file[: int(share * len(file))], f"mask.{kind}")


@pytest.mark.parametrize("kind", KINDS)
def test_damage_never_escapes_as_another_error(kind, tmp_path):
    file = saved(kind, tmp_path).read_bytes()
    random = np.random.default_rng(0)
    reports = []
    for _ in range(40):
        damaged = bytearray(file)
        damaged[random.integers(min(len(file), 400))] = random.integers(256)
        with contextlib.suppress(InputError):
            reports.append(report_of(bytes(damaged)))
    assert all(report["area_pixels"] > 0 for report in reports)


@pytest.mark.parametrize("kind", ["mhd", "nhdr", "hdr"])
def test_an_uploaded_header_opens_no_other_file(kind, tmp_path, monkeypatch):
    path = saved(kind, tmp_path)
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match="another file"):
        read_scan(path.read_bytes(), str(path))


def test_a_header_on_disk_keeps_to_its_folder(tmp_path):
    (tmp_path / "other.raw").write_bytes(bytes(range(8)))
    (tmp_path / "in").mkdir()
    for target in (tmp_path / "other.raw", "../other.raw"):
        header = tmp_path / "in" / "mask.mhd"
        header.write_text(META.format("2 2 2", target))
        with pytest.raises(InputError, match="outside its own folder"):
            read_scan(header)


def test_hdf5_links_to_other_files_are_not_followed(tmp_path):
    (tmp_path / "other.raw").write_bytes(blob().tobytes())
    with h5py.File(tmp_path / "other.h5", "w") as file:
        file["mask"] = blob()
    buffer = io.BytesIO()
    with h5py.File(buffer, "w") as file:
        file["linked"] = h5py.ExternalLink(tmp_path / "other.h5", "mask")
        file.create_dataset("kept", (40, 56), "u1", external=[(tmp_path / "other.raw", 0, 2240)])
    with pytest.raises(InputError, match="no 2D or 3D array"):
        read_scan(buffer.getvalue())


def test_ome_metadata_opens_no_other_file(tmp_path, monkeypatch):
    description = (
        '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" '
        'UUID="urn:uuid:1"><Image ID="Image:0"><Pixels DimensionOrder="XYZCT" Type="uint8" '
        'SizeX="56" SizeY="40" SizeZ="1" SizeC="1" SizeT="1"><TiffData IFD="0" PlaneCount="1">'
        '<UUID FileName="other.tif">urn:uuid:2</UUID></TiffData></Pixels></Image></OME>'
    )
    (tmp_path / "other.tif").write_bytes(tiff_file(blob()[::-1].astype("u1")))
    monkeypatch.chdir(tmp_path)
    file = tiff_file(blob().astype("u1"), description=description, metadata=None)
    assert np.array_equal(section_of(file).picture, blob())


class Tripwire:
    def __reduce__(self):
        return pytest.fail, ("a pickle was loaded",)


def test_pickles_are_never_loaded():
    for file in (pickle.dumps(Tripwire()), npy_file(np.full((2, 2), Tripwire()))):
        with pytest.raises(InputError, match="never loaded"):
            read_scan(file)
    buffer = io.BytesIO()
    np.savez(buffer, extra=np.full((2, 2), Tripwire()), picture=blob())
    assert np.array_equal(section_of(buffer.getvalue()).picture, blob())


def oversized_headers():
    nifti = nibabel.Nifti1Header()
    nifti.set_data_shape((2000, 2000, 2000))
    yield gzip.compress(nifti.binaryblock + bytes(100))
    yield NRRD.format("2000 2000 2000", "gzip", "").encode()
    yield META.format("2000 2000 2000", "LOCAL").encode()
    for side in (9000, 60000):
        png = picture_file(blob())
        chunk = b"IHDR" + struct.pack(">II", side, side) + png[24:29]
        yield png[:12] + chunk + struct.pack(">I", zlib.crc32(chunk)) + png[33:]
    npy = npy_file(np.zeros((10, 10))).replace(b"(10, 10), }      ", b"(99999, 99999), }")
    yield npy
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("mask.npy", npy)
    yield buffer.getvalue()
    buffer = io.BytesIO()
    with h5py.File(buffer, "w") as file:
        file.create_dataset("mask", (2000, 2000, 2000), "u1", chunks=True)
    yield buffer.getvalue()
    tiff = tiff_file(np.zeros((57, 57), "u1"), metadata=None, compression="zlib")
    yield tiff.replace(struct.pack("<II", 1, 57), struct.pack("<II", 1, 60000))


@pytest.mark.parametrize("file", list(oversized_headers()), ids=lambda file: repr(file[:4]))
def test_oversized_images_are_refused_from_the_header(file):
    with pytest.raises(InputError, match="too large"):
        read_scan(file)


def test_the_limit_holds_after_decompression(monkeypatch):
    file = gzip.compress(picture_file(blob()) + bytes(10**6))
    assert np.array_equal(section_of(file).picture, blob())
    monkeypatch.setattr(limits, "MAX_BYTES", 10**5)
    with pytest.raises(InputError, match="too large"):
        read_scan(file)


def test_what_users_bring_is_within_the_limits():
    assert limits.check_shape((512, 512, 512), 8) == 2**30
    labels = np.zeros((5000, 5000), np.uint8)
    labels[100:300, 200:500] = 1
    labels[4000:4100, :50] = 2
    assert report_of(npy_file(labels), label=1)["area_pixels"] == 200 * 300


def test_no_text_of_a_header_is_kept():
    image = nibabel.Nifti1Image.from_bytes(nifti_file(lesion(), np.eye(4)))
    image.header["descrip"] = b"Doe^Jane"
    scan = read_scan(image.to_bytes(), "Doe.nii")
    assert "Doe" not in repr(scan)


def test_things_that_are_no_file(tmp_path):
    for source, message in [
        (tmp_path, "folder"),
        (tmp_path / "absent.png", "not found"),
        (b"", "empty"),
        (b"%PDF-1.7\n\0\1", "not recognised.*NIfTI"),
    ]:
        with pytest.raises(InputError, match=message):
            read_scan(source)


def test_libraries_are_imported_only_when_needed():
    modules = "recon_core.scans.reading, recon_core.exports.overlay"
    code = f"import sys, {modules}; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "recon_core.scans.formats.dicom" in loaded
    assert not {"nibabel", "nrrd", "pydicom", "tifffile", "h5py", "PIL"} & set(loaded)

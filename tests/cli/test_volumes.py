"""--3d, from files to exports."""

import base64
import shlex
from pathlib import Path
from xml.etree import ElementTree

import nibabel
import numpy as np
import pytest

import recon_core
from recon_core import Ellipsoid, Shape
from recon_core.exports import repeat_command
from recon_core.inverse.metrics import dice

AFFINE = np.array([[0, 0.5, 0, -20], [-0.5, 0, 0, 31], [0, 0, -3, 12], [0, 0, 0, 1]])
CENTRE, HALF_AXES = np.array([-2.0, 14.0, -6.7]), np.array([8.0, 6.5, 7.0])


def scanned(centre=CENTRE, half_axes=HALF_AXES):
    """An ellipsoid in RAS millimetres, on 70 × 76 × 13 voxels of 0.5 × 0.5 × 3 mm."""
    points = np.moveaxis(np.indices((70, 76, 13)), 0, -1) @ AFFINE[:3, :3].T + AFFINE[:3, 3]
    return (np.linalg.norm((points - centre) / half_axes, axis=-1) < 1).astype(np.uint8)


def save(name, mask):
    nibabel.save(nibabel.Nifti1Image(mask, AFFINE), name)


def centroid(mask):
    return AFFINE[:3] @ [*np.argwhere(mask).mean(axis=0), 1]


def test_a_bare_array_is_slices_rows_and_columns_even_if_another_axis_looks_so(hindcast):
    initial = Shape([Ellipsoid(500, 560, 330, 260, 220, 200)]).picture(60, 900)[:48, :48]
    np.save("volume.npy", initial)
    found = hindcast(
        "simulate --3d --initial volume.npy --side 900 --days 1 --pixels 60 --out a.npz --json"
    ).json
    np.testing.assert_allclose(np.load("a.npz")["phi_0"], initial, atol=0.01)
    assert found["volume_0"] == pytest.approx(4 / 3 * np.pi * 0.26 * 0.22 * 0.2, rel=0.01)
    again = hindcast(
        "reconstruct a.npz --3d --days 1 --iterations 0 --pixels 30 --out b.npz --json"
    ).json
    assert np.load("b.npz")["phi_T"].shape == (24, 24, 30) and np.load("b.npz")["side"] == 900
    assert again["metrics"]["volume_T"] == pytest.approx(found["volume_T"], rel=0.3)
    assert hindcast("simulate --initial a.npz --days 1 --out flat.npz").status == 0
    assert np.load("flat.npz")["phi_T"].shape == (256, 256)


def test_the_shape_between_thick_slices_has_no_stairs_and_keeps_its_volume(tmp_path):
    save(tmp_path / "lesion.nii", mask := scanned())
    scan = recon_core.read_scan(tmp_path / "lesion.nii")
    placed = recon_core.place(recon_core.select(scan, recon_core.Selection(volume=True)), fit=True)
    domain = placed.placement.domain
    size = domain.measure(placed.picture) * domain.size_factor
    assert size == pytest.approx(0.75 * mask.sum(), rel=0.005)
    assert domain.lengths[0] * domain.scale / 1000 == pytest.approx(3 * placed.placement.slices)
    offsets = zip(
        domain.centres(placed.picture.shape), domain.centroid(placed.picture), strict=True
    )
    radii = (
        domain.scale / 1000 * (x - at) / half
        for (x, at), half in zip(offsets, HALF_AXES, strict=True)
    )
    true = sum(each**2 for each in radii) < 1
    stairs = placed.picture.reshape(placed.placement.slices, -1, *true.shape[1:])
    stairs = np.broadcast_to(stairs.mean(axis=1, keepdims=True), stairs.shape).reshape(true.shape)
    assert dice(placed.picture, true) > 0.975 > 0.95 > dice(stairs > 0.5, true)


@pytest.mark.slow
def test_a_lesion_goes_back_in_its_gland_and_is_exported_where_it_lies(hindcast):
    gland = scanned(CENTRE + np.array([-9, 0, 0]), np.array([15, 14, 15]))
    save("lesion.nii.gz", lesion := scanned() * gland)
    save("gland.nii.gz", gland)
    found = hindcast(
        "reconstruct lesion.nii.gz --3d --fit --side 1600 --organ gland.nii.gz --mri gland.nii.gz "
        "--doubling-days 900 --days 500 --pixels 64 --out run.npz --json"
    ).json
    metrics = found["metrics"]
    assert found["explained"] and any("through their thickness" in n for n in found["notes"])
    assert metrics["volume_T"] == pytest.approx(0.75 * lesion.sum(), rel=0.03)
    assert metrics["volume_T"] / metrics["volume_0"] == pytest.approx(2 ** (500 / 900), rel=0.1)

    assert hindcast("export run.npz --out all").status == 0
    image = nibabel.load("all/hindcast-phi0.nii.gz")
    np.testing.assert_allclose(image.affine, AFFINE)
    assert 0.75 * image.get_fdata().sum() == pytest.approx(metrics["volume_0"], rel=0.05)
    origin = nibabel.load("all/hindcast-mask.nii.gz").get_fdata() > 0
    assert origin.any(axis=(0, 1)).sum() >= 3 and np.mean(lesion[origin]) > 0.99
    in_lps = centroid(origin) * [-1, -1, 1]

    corners = np.frombuffer(Path("all/hindcast-origin.stl").read_bytes()[84:], "(4,3)<f4,<u2")["f0"]
    cones = np.linalg.det(corners[:, 1:]) / 6
    assert cones.sum() == pytest.approx(metrics["volume_0"], rel=0.03)
    np.testing.assert_allclose(
        cones @ corners[:, 1:].sum(axis=1) / 4 / cones.sum(), in_lps, atol=0.6
    )

    data = ElementTree.parse("all/hindcast-fields.vti").find("ImageData")
    first, spacing, direction, extent = (
        np.array(data.get(name).split(), float)
        for name in ("Origin", "Spacing", "Direction", "WholeExtent")
    )
    values = np.frombuffer(base64.b64decode(data.find(".//*[@Name='phi_0']").text)[4:], "<f4")
    middle = np.argwhere(values.reshape((extent[::-2] + 1).astype(int)) > 0.5).mean(axis=0)[::-1]
    np.testing.assert_allclose(
        first + direction.reshape(3, 3) @ (spacing * middle), in_lps, atol=0.6
    )
    report = Path("all/hindcast-report.html").read_text("utf-8")
    assert "At t = 0: volume" in report and "mm³" in report and "mm²" not in report
    assert "volume_0_mm3" in Path("all/hindcast-metrics.csv").read_text("utf-8")

    run = recon_core.load_run("run.npz")
    assert (
        hindcast(f"{shlex.join(shlex.split(repeat_command(run))[1:])} --iterations 0").status == 0
    )
    assert recon_core.load_run("hindcast-repeat.npz").rows[0]["misfit"] == run.rows[0]["misfit"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("reconstruct tumour.npy --3d", "holds one slice"),
        ("reconstruct lesion.nii --3d --fit --slice 6", "all slices are used"),
        ("reconstruct lesion.nii --3d --no-fit", "--fit"),
        ("reconstruct lesion.nii --3d --fit --organ tumour.npy", "holds one slice"),
        ("reconstruct lesion.nii --3d --fit --elements 400", "limit is 8 million"),
        ("reconstruct lesion.nii --3d --fit --ensemble 101", "members in 3D"),
        ("reconstruct --case paper-15 --3d", "cases are 2D"),
        ("""simulate --days 1 --3d --initial '{"x":9,"y":9,"a":9,"b":9}'""", "ellipsoids"),
    ],
)
def test_a_refusal_names_its_cause(hindcast, line, message):
    save("lesion.nii", scanned())
    outcome = hindcast(f"{line} --out out.npz")
    assert outcome.status == 2 and message in outcome.err and not Path("out.npz").exists()

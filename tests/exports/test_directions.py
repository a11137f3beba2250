"""Without a physical size, every export still puts the origin in one place."""

import base64
from xml.etree import ElementTree

import numpy as np
import pytest
import SimpleITK as sitk

import recon_core as hindcast


def in_overlay(path):
    image = sitk.ReadImage(str(path))
    middle = np.argwhere(sitk.GetArrayFromImage(image) > 0.5).mean(axis=0)[::-1]
    return image.TransformContinuousIndexToPhysicalPoint(middle.tolist())


def in_vtk(path):
    data = ElementTree.parse(path).find("ImageData")
    names = ("Origin", "Spacing", "Direction", "WholeExtent")
    first, spacing, direction, extent = (np.array(data.get(n).split(), float) for n in names)
    values = np.frombuffer(base64.b64decode(data.find(".//*[@Name='phi_0']").text)[4:], "<f4")
    middle = np.argwhere(values.reshape((extent[::-2] + 1).astype(int)) > 0.5).mean(axis=0)[::-1]
    return first + direction.reshape(3, 3) @ (spacing * middle)


def in_stl(path):
    corners = np.frombuffer(path.read_bytes()[84:], "(4,3)<f4,<u2")["f0"][:, 1:]
    cones = np.linalg.det(corners)
    assert cones.sum() > 0
    return cones @ corners.sum(axis=1) / 4 / cones.sum()


@pytest.mark.parametrize("dimensions", [2, 3])
def test_the_overlays_the_fields_and_the_surface_agree(tmp_path, dimensions):
    centre = [22, 14, 26][-dimensions:]
    ball = np.linalg.norm(np.indices((40,) * dimensions).T - centre, axis=-1).T < 9
    run = hindcast.open_case(
        ball, volume=dimensions == 3, side=800, days=1, guess=ball, iterations=0, pixels=40
    )
    list(run.advance())
    readers = {"nii.gz": in_overlay, "nrrd": in_overlay, "vti": in_vtk, "stl": in_stl}
    for suffix, read in list(readers.items())[: dimensions + 1]:
        hindcast.export(run, tmp_path / f"origin.{suffix}")
        expected = 0.02 * np.array([*centre[::-1], 0][:3])
        assert read(tmp_path / f"origin.{suffix}") == pytest.approx(expected, abs=0.005), suffix

"""Small tumours, and the ways of saving them, for the tests of the reader."""

import io

import nibabel
import numpy as np
import tifffile
from PIL import Image

from recon_core.scans.reading import read_scan
from recon_core.scans.selection import Selection, describe, select


def blob(height=40, width=56):
    """An off-centre ellipse with a notch, which no flip or turn maps onto itself."""
    y, x = np.ogrid[0 : 1 : height * 1j, 0 : 1 : width * 1j]
    return (np.hypot((x - 0.4) / 0.25, (y - 0.45) / 0.3) < 1) & ~((x > 0.45) & (y < 0.4))


def lesion():
    """Indexed (i, j, k), and largest in slice 2, where it is `blob()`."""
    values = np.zeros((56, 40, 6), np.uint8)
    values[:, :, 2] = blob().T
    values[18:24, 15:20, [1, 3]] = 1
    return values


def picture_file(pixels, format="PNG", **options):
    buffer = io.BytesIO()
    image = pixels if isinstance(pixels, Image.Image) else Image.fromarray(pixels)
    image.save(buffer, format, **options)
    return buffer.getvalue()


def tiff_file(values, **options):
    buffer = io.BytesIO()
    tifffile.imwrite(buffer, values, **options)
    return buffer.getvalue()


def saved(write, *arguments, **options):
    buffer = io.BytesIO()
    write(buffer, *arguments, **options)
    return buffer.getvalue()


def npy_file(values):
    buffer = io.BytesIO()
    np.save(buffer, values)
    return buffer.getvalue()


def nifti_file(values, affine, unit="mm"):
    image = nibabel.Nifti1Image(values, np.asarray(affine, float))
    image.header.set_xyzt_units(unit)
    return image.to_bytes()


def section_of(file, name=None, **choices):
    return select(read_scan(file, name), Selection(**choices))


def report_of(file, name=None, **choices):
    return describe(read_scan(file, name), Selection(**choices))

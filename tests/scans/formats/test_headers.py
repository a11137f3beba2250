"""What other programs leave unsaid in a header, or spell in their own way."""

import io

import nrrd
import numpy as np
import pytest

from recon_core.scans.formats.units import millimetres
from tests.scans.drawings import lesion, report_of, tiff_file
from tests.scans.formats.test_outlines import INSIDE, SQUARE, STAR, as_json, labelme

STACK = lesion().T


@pytest.mark.parametrize(
    "unit",
    [
        *(r"$\mu$m", r"\mu m", r"$\mu m$", r"$\mathrm{\mu m}$", r"{\textmu}m", r"\upmu m", r"\um"),
        *(r"\si{\micro\metre}", r"$\mu\,\mathrm{m}$", r"\u00B5m", "&micro;m", "&#956;m", "Âµm"),
    ],
)
def test_spellings_of_a_micrometre(unit):
    assert millimetres(unit) == 1e-3


def test_imagej_leaves_out_a_spacing_of_one():
    def spacing(**metadata):
        metadata = {"unit": "um", "axes": "ZYX"} | metadata
        file = tiff_file(STACK, imagej=True, resolution=(4, 4), metadata=metadata)
        return report_of(file, volume=True)["spacing_mm"]

    assert spacing() == [0.00025, 0.00025, 0.001]
    assert spacing(spacing=3) == [0.00025, 0.00025, 0.003]
    assert spacing(zunit="mm") == [0.00025, 0.00025, 1]


@pytest.mark.parametrize("layers", [1, 2])
@pytest.mark.parametrize("first", [False, True])
def test_a_nrrd_with_four_dimensions_of_space(layers, first):
    values = np.stack([lesion(), 1 - lesion()][:layers], axis=0 if first else -1)
    header = {
        "space dimension": 4,
        "space directions": np.roll(np.diag([0.5, 0.5, 3, 1]), first, axis=0),
        "space origin": [1, 2, 3, 0],
        "space units": ["mm", "mm", "mm", "s"],
        "Segment0_Name": "Lesion",
    }
    nrrd.write(buffer := io.BytesIO(), values, header)
    found = report_of(buffer.getvalue(), label="Lesion")
    assert (found["spacing_mm"], found["volume_mm3"]) == ([0.5, 0.5, 3], 0.75 * STACK.sum())


def test_an_unknown_unit_of_a_metaimage_is_not_taken_for_millimetres():
    header = "NDims = 3\nDimSize = 56 40 6\nElementSpacing = 1 1 1\nDistanceUnits = {}\n"
    header += "ElementType = MET_UCHAR\nElementDataFile = LOCAL\n"
    found = report_of(header.format("furlong").encode() + STACK.tobytes())
    assert found["spacing_mm"] is None and "no known length" in found["notes"][0]
    assert report_of(header.format("?").encode() + STACK.tobytes())["spacing_mm"] == [1, 1, 1]


def named(names, code_page):
    shapes = [
        {"label": n, "points": p.tolist()} for n, p in zip(names, (STAR, SQUARE), strict=True)
    ]
    return as_json(labelme(*shapes), code_page)


@pytest.mark.parametrize(
    ("code_page", "names"),
    [
        ("cp1252", ["Läsion", "Größe"]),
        ("cp1252", ["près du côté", "café ñandú"]),
        ("cp1252", ["lesão", "5 µm – b"]),
        ("mac_roman", ["Läsion", "Drüse"]),
        ("cp1250", ["guz złośliwy", "gruczoł"]),
        ("cp1250", ["nádor léčený", "žláza"]),
        ("cp1251", ["опухоль", "железа"]),
        ("gbk", ["肿瘤", "前列腺"]),
        ("cp932", ["表皮", "前立腺"]),
        ("cp949", ["종양", "전립선"]),
    ],
)
def test_names_in_a_legacy_code_page(code_page, names):
    found = report_of(named(names, code_page))
    assert [each["name"] for each in found["segments"]] == names
    assert "not in UTF-8" in found["notes"][0]


def test_a_stray_byte_does_not_garble_the_rest_of_utf_8():
    file = named(["Läsion größer", "Drüse côté"], "utf-8").replace(b"such", b"s\xffch")
    assert report_of(file)["segments"][0]["name"] == "Läsion größer"


@pytest.mark.parametrize(("code_page", "name"), [("gbk", "肿瘤"), ("cp1254", "odağı")])
def test_a_name_too_short_to_show_its_code_page_can_still_be_chosen(code_page, name):
    assert report_of(named([name, "b"], code_page), label=name)["area_pixels"] == INSIDE.sum()

"""Outlines from ImageJ, QuPath, labelme and COCO, and files that come together."""

import base64
import io
import json
import tarfile
import zipfile

import numpy as np
import pytest
from matplotlib.path import Path
from pycocotools import mask as run_lengths
from roifile import ROI_TYPE, ImagejRoi

from recon_core import InputError, read_scan
from recon_core.scans import limits
from tests.scans.drawings import blob, npy_file, picture_file, report_of, section_of

TURN = np.linspace(0, 2 * np.pi, 50, endpoint=False)
STAR = np.column_stack([np.cos(TURN), np.sin(TURN)]) * (15 + 5 * np.sin(3 * TURN))[:, None] + (
    60.3,
    41.2,
)
SQUARE = np.array([[56.0, 38], [62, 38], [62, 44], [56, 44]])
Y, X = np.mgrid[:80, :100] + 0.5
INSIDE = Path(STAR).contains_points(np.column_stack([X.ravel(), Y.ravel()])).reshape(X.shape)


def as_json(document, encoding="utf-8"):
    return json.dumps(document, ensure_ascii=False, indent=1).encode(encoding)


def feature(rings, name="Tumor", kind="annotation", shape="Polygon"):
    properties = {"objectType": kind, "classification": {"name": name}}
    geometry = {"type": shape, "coordinates": [np.asarray(ring).tolist() for ring in rings]}
    return {"type": "Feature", "geometry": geometry, "properties": properties}


def labelme(*shapes):
    shapes = [{"label": "tumour", "shape_type": "polygon", **shape} for shape in shapes]
    return {"shapes": shapes, "imagePath": "/no/such.png", "imageHeight": 80, "imageWidth": 100}


def coco(*outlines):
    return {
        "images": [{"id": n, "file_name": f"{n}.png", "height": 80, "width": 100} for n in (1, 2)],
        "categories": [{"id": 7, "name": "tumour"}],
        "annotations": [
            {"image_id": n, "category_id": 7, "segmentation": each}
            for n, each in enumerate(outlines, 1)
        ],
    }


def zipped(files, compression=zipfile.ZIP_DEFLATED):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", compression) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def roi(points, **fields):
    return ImagejRoi.frompoints(points, **fields).tobytes()


PACKED = run_lengths.encode(np.asfortranarray(INSIDE, np.uint8))
CHANGES = np.flatnonzero(np.diff(INSIDE.T.ravel(), prepend=False, append=True))
FILES = {
    "ImageJ": roi(STAR),
    "an ImageJ set": zipped({"a.roi": roi(STAR), "__MACOSX/._a.roi": b"junk"}),
    "QuPath": as_json({"type": "FeatureCollection", "features": [feature([STAR])]}),
    "QuPath's plain list": as_json([feature([STAR]), feature([SQUARE + 20], kind="detection")]),
    "a bare geometry in UTF-16": as_json(feature([STAR])["geometry"], "utf-16"),
    "labelme": as_json(labelme({"points": STAR.tolist(), "label": "Läsion"}), "cp1252"),
    "COCO with a bare polygon": as_json(coco(STAR.ravel().tolist())),
    "COCO with an empty polygon": as_json(coco([STAR.ravel().tolist(), []])),
    "COCO with an id in quotes": as_json(coco([STAR.tolist()])).replace(b'"id": 1', b'"id": "1"'),
    "labelme's mask": as_json(
        labelme(
            {
                "shape_type": "mask",
                "points": [[30, 10], [89, 69]],
                "mask": base64.b64encode(picture_file(INSIDE[10:70, 30:90])).decode(),
            }
        )
    ),
    "COCO": as_json(coco([STAR.ravel().tolist()]), "utf-8-sig"),
    "COCO's runs": as_json(
        coco({"size": [80, 100], "counts": np.diff(CHANGES, prepend=0).tolist()})
    ),
    "COCO's packed runs": as_json(coco({"size": [80, 100], "counts": PACKED["counts"].decode()})),
}


@pytest.mark.parametrize("kind", FILES)
def test_an_outline_holds_the_pixels_whose_centres_are_inside(kind):
    picture = section_of(FILES[kind]).picture
    np.testing.assert_array_equal(picture[:80, :100], INSIDE)
    assert picture.sum() == INSIDE.sum()


def test_holes_classes_and_lines_in_geojson():
    line = feature(STAR[:5], shape="LineString")
    gland = feature([(SQUARE - (59, 41)) * 9 + (59, 41)], "Gland")
    found = report_of(as_json([feature([STAR, SQUARE]), gland, line]))
    areas = {each["name"]: each["area_pixels"] for each in found["segments"]}
    assert areas == {"Tumor": INSIDE.sum() - 36, "Gland": 54**2}
    assert "1 lines or points" in found["notes"][0]


def test_an_outline_on_a_whole_slide_keeps_its_size():
    found = report_of(as_json([feature([500 * STAR + 60_000])]), pixel_size=0.00025)
    x, y = 500 * 0.00025 * STAR.T
    assert found["area_mm2"] == pytest.approx(
        abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2, rel=1e-3
    )
    assert max(found["shape"]) <= 4097


def test_circles_rectangles_and_ovals():
    circle = {"shape_type": "circle", "points": [[50, 40], [50, 60]]}
    box = {"shape_type": "rectangle", "points": [[30, 20], [10, 5]], "label": "box"}
    found = report_of(as_json(labelme(circle, box)))["segments"]
    assert [each["area_pixels"] for each in found] == pytest.approx([np.pi * 400, 300], rel=0.01)
    oval = ImagejRoi(roitype=ROI_TYPE.OVAL, left=10, top=20, right=70, bottom=60).tobytes()
    assert report_of(oval)["area_pixels"] == pytest.approx(np.pi * 600, rel=0.01)


def test_imagej_outlines_are_one_tumour_only_if_each_has_its_own_slice():
    through = {f"{n}.roi": roi(STAR, name=f"000{n}-0041-0060", position=n - 1) for n in (2, 3)}
    found = report_of(zipped(through))
    assert (found["labels"], found["voxels"], found["slices"]) == ([1], 2 * INSIDE.sum(), 3)
    together = {"a.roi": roi(STAR, name="0041-0060"), "b.roi": roi(SQUARE, name="0041-0059")}
    assert report_of(zipped(together))["labels"] == [1, 2]


def test_one_of_several_coco_images_is_chosen():
    file = as_json(coco([STAR.ravel().tolist()], [SQUARE.ravel().tolist()]))
    with pytest.raises(InputError, match=r"several arrays: 1\.png, 2\.png"):
        report_of(file)
    assert report_of(file, array="2.png")["area_pixels"] == 36


@pytest.mark.parametrize(
    ("file", "cause"),
    [
        (b'{"shapes": [', "damaged at line 1"),
        (b'{"name": "x"}', "none of GeoJSON"),
        (as_json(labelme({"points": [[1, 2]], "shape_type": "point"})), "no closed outline"),
        (as_json(labelme({"points": [[1, 2], [3, 1e300], [5, 5]]})), "ordinary numbers"),
        (as_json(labelme({"points": STAR.tolist()}) | {"imageWidth": 10**9}), "too large"),
        (as_json(coco({"size": [80, 100], "counts": [5, 10**9]})), "damaged"),
        (as_json(coco()), "no outlines or masks"),
        (zipped({"a.png": picture_file(blob()), "b.png": picture_file(blob())}), "a.png, b.png"),
        (zipped({"a.bin": bytes(9), "b.bin": bytes(9)}), "no file of a format"),
        (zipped({"a.roi": roi(STAR)}, zipfile.ZIP_BZIP2), "unusual compression"),
    ],
    ids=range(10),
)
def test_what_cannot_be_read_is_refused_with_its_cause(file, cause):
    with pytest.raises(InputError, match=cause):
        report_of(file)


def test_an_archive_is_measured_before_it_is_unpacked(monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", 10**5)
    with pytest.raises(InputError, match="too large"):
        read_scan(zipped({f"{n}.dcm": bytes(10**4) for n in range(11)}))


def test_an_archive_writes_nothing_wherever_its_names_point(tmp_path, monkeypatch):
    inner = tmp_path / "inner"
    inner.mkdir()
    monkeypatch.chdir(inner)
    assert report_of(zipped({"../mask.png": picture_file(blob())}))["area_pixels"] == blob().sum()
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w:gz") as archive:
        entry = tarfile.TarInfo(str(tmp_path / "mask.npy"))
        content = npy_file(blob())
        entry.size = len(content)
        archive.addfile(entry, io.BytesIO(content))
    assert report_of(buffer.getvalue())["area_pixels"] == blob().sum()
    assert list(tmp_path.rglob("*")) == [inner]

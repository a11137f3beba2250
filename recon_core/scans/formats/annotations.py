"""Outlines in JSON: QuPath's GeoJSON, labelme and COCO. No image that they name is opened."""

import base64
import io
import json
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from recon_core.errors import InputError
from recon_core.scans.formats.regions import Region, box_ring, drawn, drawn_alone, left_out, ring
from recon_core.scans.formats.source import Source
from recon_core.scans.limits import MAX_ARRAYS, MAX_JSON_BYTES, MAX_SLICES, check_count, check_shape
from recon_core.scans.scan import Volume, tidy_name
from recon_core.scans.text import decoded


def matches(source: Source) -> bool:
    return re.match(r'\s*(\[\s*)?\{\s*"', decoded(source.head)) is not None


def read(source: Source) -> dict[str, Volume]:
    if len(content := source.open().read(MAX_JSON_BYTES + 1)) > MAX_JSON_BYTES:
        limit = f"{MAX_JSON_BYTES // 10**6} MB"
        raise InputError(f"The JSON is too large: the limit is {limit}. Export only the tumour.")
    try:
        document = json.loads(decoded(content).rstrip("\x1a\0"), strict=False)
    except json.JSONDecodeError as error:
        where = f"line {error.lineno}, column {error.colno}"
        raise InputError(f"This JSON is damaged at {where}. Export it again.") from error
    if isinstance(document, dict) and "shapes" in document:
        return {"": _labelme(document)}
    if isinstance(document, dict) and "annotations" in document and "images" in document:
        return _coco(document)
    features = document if isinstance(document, list) else document.get("features", [document])
    if not any("geometry" in each or "coordinates" in each for each in features) and features:
        raise InputError("This JSON is none of GeoJSON, labelme and COCO. Export one of those.")
    return {"": _geojson(features)}


def _polygons(geometry: Any) -> Iterator[Any]:
    kind = (geometry or {}).get("type")
    if kind == "GeometryCollection":
        for each in geometry["geometries"]:
            yield from _polygons(each)
    elif kind in ("Polygon", "MultiPolygon"):
        yield from [geometry["coordinates"]] if kind == "Polygon" else geometry["coordinates"]


def _geojson(features: list[Any]) -> Volume:
    """Beside annotations, QuPath's detected cells are not meant."""
    properties = [each.get("properties") or {} for each in features]
    kinds = [each.get("objectType", each.get("object_type")) for each in properties]
    annotated = "annotation" in kinds
    meant = [kind == "annotation" or not annotated for kind in kinds]
    regions, empty = list[Region](), 0
    for number, (feature, own, wanted) in enumerate(
        zip(features, properties, meant, strict=True), 1
    ):
        geometry, known = feature.get("geometry", feature), own.get("classification") or {}
        known = (
            known.get("name") or ": ".join(known.get("names", ()))
            if isinstance(known, dict)
            else known
        )
        name = known or own.get("name") or f"outline {number}"
        check_count(
            plane := int((geometry or {}).get("plane", {}).get("z", 0)), MAX_SLICES, "slices"
        )
        found = [
            Region(name, list(map(ring, rings)), max(plane, 0)) for rings in _polygons(geometry)
        ]
        regions += found * wanted
        empty += wanted and not found
    return drawn_alone(regions, left_out(empty) + left_out(meant.count(False), "detected objects"))


def _labelme(document: dict[str, Any]) -> Volume:
    from PIL import Image

    regions = []
    for shape in document["shapes"]:
        name, points = shape["label"], ring(shape["points"])
        kind = str(shape.get("shape_type") or "polygon").strip().lower()
        if kind == "rectangle" and len(points) == 2:
            regions.append(Region(name, [box_ring(points)]))
        elif kind == "circle":
            radius = np.linalg.norm(points[1] - points[0])
            regions.append(Region(name, [box_ring([points[0] - radius, points[0] + radius], True)]))
        elif kind == "mask":
            image = Image.open(io.BytesIO(base64.b64decode(shape["mask"])), formats=("PNG",))
            check_shape((len(document["shapes"]), *image.size))
            regions.append(Region(name, [points[:1]], mask=np.asarray(image.convert("L")) > 0))
        elif kind in ("polygon", "rectangle", "oriented_rectangle"):
            regions.append(Region(name, [points]))
    notes = left_out(len(document["shapes"]) - len(regions))
    height, width = document.get("imageHeight"), document.get("imageWidth")
    if not (height and width) and not any(region.mask is not None for region in regions):
        return drawn_alone(regions, notes)
    return drawn(regions, (1, int(height or 0), int(width or 0)), notes=notes)


def _coco(document: dict[str, Any]) -> dict[str, Volume]:
    """An array for each image that has outlines, and a segment for each category."""
    names = {each["id"]: each["name"] for each in document.get("categories", ())}
    by_image: dict[str, list[Any]] = {}
    for each in document["annotations"]:
        if each.get("segmentation"):
            by_image.setdefault(str(each["image_id"]), []).append(each)
    images = [each | {"id": str(each["id"])} for each in document["images"]]
    images = [image for image in images if image["id"] in by_image]
    if not images:
        raise InputError("This COCO file holds no outlines or masks. A box does not say enough.")
    check_count(len(images), MAX_ARRAYS, "images")
    sizes = {image["id"]: (int(image["height"]), int(image["width"])) for image in images}
    counts = {
        key: 1 + sum(isinstance(a["segmentation"], dict) for a in by_image[key]) for key in sizes
    }
    check_shape((sum(counts.values()), *np.max(list(sizes.values()), axis=0)))
    titles = [tidy_name(image.get("file_name", "")) for image in images]
    found, repeats = {}, Counter(titles)
    for image, title in zip(images, titles, strict=True):
        regions = [
            region
            for each in by_image[image["id"]]
            for region in _coco_regions(each, names, sizes[image["id"]])
        ]
        title = title if title and repeats[title] == 1 else f"image {tidy_name(image['id'])}"
        found[title if len(images) > 1 else ""] = drawn(regions, (1, *sizes[image["id"]]))
    return found


def _coco_regions(annotation: Any, names: dict[Any, str], size: tuple[int, int]) -> list[Region]:
    category, outline = annotation.get("category_id"), annotation["segmentation"]
    name = names.get(category, f"category {category}")
    if not isinstance(outline, dict):
        polygons = outline if isinstance(outline[0], list) else [outline]
        return [Region(name, [ring(points)]) for points in polygons if points]
    from pycocotools import mask as run_lengths

    if tuple(outline["size"]) != size:
        raise InputError("A mask has another size than its image. Export the file again.")
    if isinstance(counts := outline["counts"], list):
        if min(counts) < 0 or sum(counts) != size[0] * size[1]:
            raise ValueError("the runs do not cover the image")
        outline = run_lengths.frPyObjects(outline, *size)
    return [Region(name, [np.zeros((1, 2))], mask=run_lengths.decode(outline) > 0)]

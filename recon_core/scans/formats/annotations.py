"""Outlines in JSON: QuPath's GeoJSON, labelme and COCO. No image that they name is opened."""

import base64
import io
import json
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from recon_core.errors import InputError
from recon_core.scans.formats.regions import Region, box_ring, drawn, drawn_alone, left_out, ring
from recon_core.scans.formats.source import Source
from recon_core.scans.limits import MAX_ARRAYS, MAX_JSON_BYTES, MAX_SLICES, check_count, check_shape
from recon_core.scans.scan import Volume, tidy_name
from recon_core.scans.text import decoded, encoding_of


def matches(source: Source) -> bool:
    return re.match(r'\s*(\[\s*)?\{\s*"', decoded(source.head)) is not None


def read(source: Source) -> dict[str, Volume]:
    content = source.open().read(MAX_JSON_BYTES + 1)
    if len(content) > MAX_JSON_BYTES:
        limit = f"{MAX_JSON_BYTES // 10**6} MB"
        raise InputError(f"The JSON is too large: the limit is {limit}. Export only the tumour.")
    try:
        document = json.loads(decoded(content).rstrip("\x1a\0"), strict=False)
    except json.JSONDecodeError as error:
        where = f"line {error.lineno}, column {error.colno}"
        raise InputError(f"This JSON is damaged at {where}. Export it again.") from error
    encoding, found = encoding_of(content), _volumes(document)
    if encoding.startswith("utf"):
        return found
    note = f"The file is not in UTF-8. Its names were read in the code page {encoding}."
    return {name: replace(each, notes=(*each.notes, note)) for name, each in found.items()}


def _volumes(document: Any) -> dict[str, Volume]:
    if isinstance(document, dict) and "shapes" in document:
        return {"": _labelme(document)}
    if isinstance(document, dict) and "annotations" in document and "images" in document:
        return _coco(document)
    features = document if isinstance(document, list) else document.get("features", [document])
    if features and not any("geometry" in each or "coordinates" in each for each in features):
        raise InputError("This JSON is none of GeoJSON, labelme and COCO. Export one of those.")
    return {"": _geojson(features)}


def _polygons(geometry: Any) -> Iterator[Any]:
    kind = (geometry or {}).get("type")
    if kind == "GeometryCollection":
        for each in geometry["geometries"]:
            yield from _polygons(each)
    elif kind == "Polygon":
        yield geometry["coordinates"]
    elif kind == "MultiPolygon":
        yield from geometry["coordinates"]


def _geojson(features: list[Any]) -> Volume:
    """If a QuPath file holds annotations, its detected cells are left out."""
    properties = [each.get("properties") or {} for each in features]
    kinds = [each.get("objectType", each.get("object_type")) for each in properties]
    has_annotations = "annotation" in kinds
    regions: list[Region] = []
    without_area = 0
    detections = 0
    for index, feature in enumerate(features):
        name = _feature_name(properties[index]) or f"outline {index + 1}"
        found = _geojson_regions(feature.get("geometry", feature), name)
        if has_annotations and kinds[index] != "annotation":
            detections += 1
        elif found:
            regions += found
        else:
            without_area += 1
    return drawn_alone(regions, left_out(without_area) + left_out(detections, "detected objects"))


def _feature_name(properties: dict[str, Any]) -> Any:
    """The name of a feature's class, or else its own name, if it has either."""
    name = properties.get("classification")
    if isinstance(name, dict):
        name = name.get("name") or ": ".join(name.get("names", ()))
    return name or properties.get("name")


def _geojson_regions(geometry: Any, name: str) -> list[Region]:
    plane = int((geometry or {}).get("plane", {}).get("z", 0))
    check_count(plane, MAX_SLICES, "slices")
    return [Region(name, list(map(ring, rings)), max(plane, 0)) for rings in _polygons(geometry)]


def _labelme(document: dict[str, Any]) -> Volume:
    from PIL import Image

    regions = []
    for shape in document["shapes"]:
        name = shape["label"] or ""
        points = ring(shape["points"])
        kind = str(shape.get("shape_type") or "polygon").strip().lower()
        if kind == "rectangle" and len(points) == 2:
            regions.append(Region(name, [box_ring(points)]))
        elif kind == "circle":
            radius = np.linalg.norm(points[1] - points[0])
            corners = [points[0] - radius, points[0] + radius]
            regions.append(Region(name, [box_ring(corners, is_round=True)]))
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
    repeats = Counter(titles)
    found = {}
    for image, title in zip(images, titles, strict=True):
        regions = [
            region
            for each in by_image[image["id"]]
            for region in _coco_regions(each, names, sizes[image["id"]])
        ]
        if not title or repeats[title] > 1:
            title = f"image {tidy_name(image['id'])}"
        found[title if len(images) > 1 else ""] = drawn(regions, (1, *sizes[image["id"]]))
    return found


def _coco_regions(annotation: Any, names: dict[Any, str], size: tuple[int, int]) -> list[Region]:
    category = annotation.get("category_id")
    outline = annotation["segmentation"]
    name = names.get(category, f"category {category}")
    if not isinstance(outline, dict):
        polygons = outline if isinstance(outline[0], list) else [outline]
        return [Region(name, [ring(points)]) for points in polygons if points]
    from pycocotools import mask as run_lengths

    if tuple(outline["size"]) != size:
        raise InputError("A mask has another size than its image. Export the file again.")
    counts = outline["counts"]
    if isinstance(counts, list):
        if min(counts) < 0 or sum(counts) != size[0] * size[1]:
            raise ValueError("the runs do not cover the image")
        outline = run_lengths.frPyObjects(outline, *size)
    return [Region(name, [np.zeros((1, 2))], mask=run_lengths.decode(outline) > 0)]

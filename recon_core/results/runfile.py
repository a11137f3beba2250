"""The run file: an .npz that plain `numpy.load` opens. docs/results.md lists its entries."""

import io
import json
import os
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from recon_core.errors import InputError
from recon_core.inverse.catalogue import METHODS, SavedName
from recon_core.inverse.experiment import Experiment, domain_of
from recon_core.inverse.iterate import MAPS, Iterate
from recon_core.inverse.paper_cases import published_case
from recon_core.model import Domain, Mri
from recon_core.results.atomic import write_atomically
from recon_core.results.history import PackedMaps
from recon_core.results.records import decode, encode
from recon_core.results.run import Run
from recon_core.results.summary import scale_meaning
from recon_core.results.version import version
from recon_core.scans.placement import Placement
from recon_core.solver.numerics import most_pixels

FORMAT = 3
MAX_BYTES = 2**30
"""The most that a run file may hold, once inflated."""

_FRAME = np.dtype([("bytes", "<i8"), ("scales", "<f8", 4), ("pixels", "<i8"), ("stride", "<i8")])
_PLACED = ("side", "placement")
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, EOFError, OSError, MemoryError, RuntimeError),
    *(ValueError, LookupError, TypeError, AttributeError, OverflowError),
)


def archive(arrays: Mapping[str, Any]) -> bytes:
    """Like `numpy.savez_compressed`, but quick enough to repeat every few seconds."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as zipped:
        for name, array in arrays.items():
            with zipped.open(f"{name}.npy", "w") as entry:
                np.lib.format.write_array(entry, np.asarray(array), allow_pickle=False)
    return buffer.getvalue()


def patch_entries(domain: Domain, placement: Placement | None) -> dict[str, Any]:
    """What every .npz of ours says about its maker and about its scales of length and time."""
    return {
        "version": version(),
        "side": float(domain.longest),
        "scale": float(domain.scale),
        "scale_meaning": scale_meaning(domain.scale),
        "time_scale": float(domain.time_scale),
        "doubling_days": float(domain.doubling_days or np.nan),
        "placement": json.dumps(placement.to_json() if placement else None),
    }


def saved_placement(file: str | os.PathLike[str] | io.BytesIO) -> Placement | None:
    """Where the patch of an .npz of ours lies. None for any other file."""
    try:
        with zipfile.ZipFile(file) as zipped:
            if max(zipped.getinfo(f"{name}.npy").file_size for name in _PLACED) > 2**20:
                return None
            side, placement = (_read(zipped, f"{name}.npy").item() for name in _PLACED)
        saved = json.loads(placement)
        return Placement.from_json(saved or {"side": side, "scale": 1.0, "notes": (), "grid": None})
    except _DAMAGE:
        return None


def run_to_bytes(run: Run) -> bytes:
    run = run.copy()
    arrays: dict[str, Any] = {}
    documents = {
        "state": encode(run.last, "", arrays),
        "settings": encode(run.experiment, "settings", arrays),
        "source": encode(run.source, "source", arrays),
        "mri": encode(run.mri, "mri", arrays),
    }
    if run.last is not None:
        arrays["measurement"] = arrays.pop("scene/measurement")
        documents["state"]["scene"]["measurement"] = {"$array": "measurement"}
    elif isinstance(run.experiment.measurement, np.ndarray):
        arrays["measurement"] = run.experiment.measurement
    table = [
        (len(frame.levels), frame.scales, max(frame.shape), frame.stride) for frame in run.frames
    ]
    return archive(
        {
            "format_version": FORMAT,
            **patch_entries(run.domain, run.placement),
            "seed": run.experiment.seed,
            "as_published": published_case(run.experiment) is not None,
            "history": _history(run.rows),
            "restarts": np.array(run.restarts, np.int64),
            "frames": np.array(table, _FRAME),
            "frame_levels": np.frombuffer(b"".join(f.levels for f in run.frames), np.uint8),
            **{name: json.dumps(document) for name, document in documents.items()},
            **arrays,
        }
    )


def save_run(run: Run, path: str | os.PathLike[str]) -> None:
    """Write `run` to `path`. An interruption leaves the previous file as it was."""
    write_atomically(path, run_to_bytes(run))


def load_run(file: str | os.PathLike[str] | bytes) -> Run:
    """Read a run from a path or from the bytes of a file."""
    name = "This file" if isinstance(file, bytes) else str(file)
    if not isinstance(file, bytes) and not Path(file).is_file():
        raise InputError(f"There is no file {name}. Check the name.")
    try:
        with io.BytesIO(file) if isinstance(file, bytes) else Path(file).open("rb") as stream:
            return _rebuild(_read_arrays(stream, name))
    except InputError:
        raise
    except PermissionError as error:
        raise InputError(f"Cannot read {name}: {error.strerror}.") from error
    except _DAMAGE as error:
        raise InputError(f"{name} is truncated or damaged. Use another copy of it.") from error


def _read_arrays(stream: io.BufferedIOBase, name: str) -> dict[str, np.ndarray]:
    foreign = InputError(
        f"{name} is not a Hindcast run. Choose a file saved from the page "
        "or written by `hindcast reconstruct`."
    )
    if stream.read(2) != b"PK":
        raise foreign
    with zipfile.ZipFile(stream) as zipped:
        if "format_version.npy" not in zipped.namelist():
            raise foreign
        if sum(entry.file_size for entry in zipped.infolist()) > MAX_BYTES:
            raise InputError(
                f"{name} holds more than {MAX_BYTES / 2**20:.0f} MB, the limit for a run. "
                "Repeat the run with fewer pixels or elements."
            )
        found = int(_read(zipped, "format_version.npy"))
        if found > FORMAT:
            raise InputError(
                f"{name} has run format {found}, and this version reads up to format {FORMAT}. "
                "Update Hindcast."
            )
        return {entry.removesuffix(".npy"): _read(zipped, entry) for entry in zipped.namelist()}


def _read(zipped: zipfile.ZipFile, entry: str) -> np.ndarray:
    with zipped.open(entry) as content:
        array = np.lib.format.read_array(content, allow_pickle=False)
    array.flags.writeable = False
    return array


def _rebuild(arrays: Mapping[str, np.ndarray]) -> Run:
    state, settings, placement, source = (
        json.loads(arrays[name].item()) for name in ("state", "settings", "placement", "source")
    )
    if settings.get("method", "auto") not in METHODS:
        settings["method"] = SavedName(settings["method"])
    # Files from before there was a choice resume as they began.
    settings.setdefault("numerics", {}).setdefault("quadrature", "gauss")
    run = Run(
        decode(settings, Experiment, arrays),
        source=decode(source, None, arrays),
        mri=decode(json.loads(arrays["mri"].item()), Mri, arrays) if "mri" in arrays else None,
    )
    # Set afterwards, since earlier releases saved runs whose side is not their placement's.
    run.placement = Placement.from_json(placement) if placement else None
    run.last = decode(state, Iterate, arrays)
    run.restarts = [int(count) for count in arrays["restarts"]]
    history = arrays["history"]
    run.rows = [dict(zip(history.dtype.names or (), row, strict=True)) for row in history.tolist()]
    for row in run.rows:
        row["step"] = None if np.isnan(row["step"]) else row["step"]
    levels, box = io.BytesIO(arrays["frame_levels"].tobytes()), domain_of(run.experiment)
    if not all(0 < pixels <= most_pixels(box) for pixels in arrays["frames"]["pixels"]):
        raise ValueError("the earlier maps have no possible size")
    run.frames = [
        PackedMaps(levels.read(size), tuple(scales.tolist()), box.shape(pixels), stride)
        for size, scales, pixels, stride in arrays["frames"].tolist()
    ]
    if not _is_consistent(run):
        raise ValueError("the entries do not belong together")
    return run


def _is_consistent(run: Run) -> bool:
    if not isinstance(run.experiment, Experiment) or len(run.frames) != len(run.rows):
        return False
    if run.placement and run.placement.domain.dimensions != domain_of(run.experiment).dimensions:
        return False
    if run.last is None:
        return not run.rows
    shape = run.frames[-1].shape
    pictures = [run.last.scene.measurement, *(getattr(run.last, name) for name in MAPS)]
    estimates = (*run.last.earlier_years, *run.last.at_other_speeds)
    pictures += [p for p in (run.last.scene.organ, *(e.phi for e in estimates)) if p is not None]
    series = run.last.series
    if series is not None:
        maps = series.forecast, series.origin_probability, series.forecast_probability
        pictures += [each for each in maps if each is not None]
    resolution = run.last.resolution
    if resolution is not None:
        pictures += resolution.inner, resolution.outer
        points = resolution.points
        if points.shape != (resolution.distances.size, len(shape)) or not points.size:
            return False
    return all(p.shape == shape and p.dtype.kind == "f" for p in pictures) and all(
        frame.stride > 0 for frame in run.frames
    )


def _history(rows: list[dict[str, Any]]) -> np.ndarray:
    """The rows as a structured array, with NaN for a number that is missing."""
    names = dict.fromkeys(name for row in rows for name in row) or {"index": None}
    columns = {
        name: np.array([np.nan if row.get(name) is None else row[name] for row in rows])
        for name in names
    }
    table = np.empty(len(rows), [(name, column.dtype) for name, column in columns.items()])
    for name, column in columns.items():
        table[name] = column
    return table

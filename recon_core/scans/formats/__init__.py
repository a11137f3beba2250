"""The formats that can be read, in the order in which they are tried.

Each is a module with `matches(source) -> bool`, which looks at the first bytes, and
`read(source) -> dict[str, Volume]`, which checks the limits before it unpacks anything and
imports its library only then. One whose files belong together also has `read_many(sources)`, and
one that has more to say of its arrays returns a whole `Scan`.
"""

from importlib import import_module

_MODULES = {
    "NIfTI": "nifti",
    "NRRD": "nrrd_files",
    "DICOM": "dicom",
    "TIFF": "tiff",
    "PNG/JPEG": "raster",
    "NumPy": "numpy_arrays",
    "MATLAB": "matlab",
    "ImageJ ROI": "imagej",
    "JSON outlines": "annotations",
    "MetaImage": "metaimage",
    "CSV": "spreadsheet",
}

FORMATS = {title: import_module(f"{__name__}.{name}") for title, name in _MODULES.items()}

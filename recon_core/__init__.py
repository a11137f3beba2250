"""Hindcast reconstructs the earlier state of a prostate tumour from one picture.

The names in __init__.pyi are the public API; everything else may change. Each loads on first use,
so that the command starts quickly.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

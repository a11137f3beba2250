"""The reconstruction methods, listed in `catalogue.py`."""

"""A case is what a user has: files, choices and settings, in the patient's units.

`opening.build_run` turns one into a run. The command, the page, sweeps and Python all call it.
"""

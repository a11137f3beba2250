"""Questions that take many solves: how sure, how old, which parameters, and grids of cases."""

"""A grid of reconstructions: its plan, its folder of results, and its plots."""

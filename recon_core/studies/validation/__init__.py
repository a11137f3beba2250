"""Checking a series: hide one scan, predict it from the others, and compare with baselines."""

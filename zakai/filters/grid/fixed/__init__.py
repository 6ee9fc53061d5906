"""The grid's chain on nodes that are fixed in advance. This is all that studies see of an engine.

    LayoutChain   the quick path's operator, on one layout for the whole series   fitting
    GridChain     a scheme's operator on an even grid, for many laws at once      error transport
    PointChain    the transition density between nodes that follow the state      particle variance

Nothing here estimates its own error, so each study checks what it finds: against the filter, or on
finer nodes.
"""

from zakai.filters.grid.chain import BackwardPass
from zakai.filters.grid.fixed.expectation import Expectation
from zakai.filters.grid.fixed.grid_chain import GridChain, log_weights
from zakai.filters.grid.fixed.layout_chain import LayoutChain, takes
from zakai.filters.grid.fixed.layout_search import WholeLayout, whole_layout
from zakai.filters.grid.fixed.point_chain import PointChain
from zakai.filters.grid.quick.layout import Unsuitable

__all__ = [
    "BackwardPass",
    "Expectation",
    "GridChain",
    "LayoutChain",
    "PointChain",
    "Unsuitable",
    "WholeLayout",
    "log_weights",
    "takes",
    "whole_layout",
]

"""The grid's chain on nodes that are fixed in advance. This is all that studies see of an engine.

Nothing here estimates its own error, so each study checks what it finds: against the filter, or on
finer nodes.
"""

from zakai.filters.grid.fixed.expectation import Expectation
from zakai.filters.grid.fixed.layout_chain import LayoutChain, takes
from zakai.filters.grid.fixed.whole_layout import WholeLayout, whole_layout
from zakai.filters.grid.quick.layout import Unsuitable

__all__ = ["Expectation", "LayoutChain", "Unsuitable", "WholeLayout", "takes", "whole_layout"]

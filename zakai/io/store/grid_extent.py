"""Where the grid filter's nodes were at a row, for its report."""

from zakai.results import Result
from zakai.results.history import GridExtent


def grid_extent(result: Result, k: int) -> GridExtent | None:
    """Of the answer's forward pass at row `k`; None if it had no grid."""
    if hasattr(result, "_forms"):  # a loaded result
        stored = result._forms[k].get("grid")
        return GridExtent(**stored) if stored else None
    found = result._history.extent(result._step(k))
    return found if found and len(found.low) == len(result.names) else None

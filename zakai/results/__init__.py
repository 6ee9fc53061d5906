"""What filters return."""

from zakai.results.history import History
from zakai.results.result import ErrorEstimate, Result

__all__ = ["ErrorEstimate", "History", "Result"]

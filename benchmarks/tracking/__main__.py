"""`python -m benchmarks.tracking [CASE ...] [--quick]`"""

from benchmarks.command import run_cases
from benchmarks.tracking import targets
from benchmarks.tracking.curved import curved
from benchmarks.tracking.rotation import rotation

CASES = {
    "2d": targets.two_dimensions,
    "4d": targets.four_dimensions,
    "6d": targets.six_dimensions,
    "rotation": rotation,
    "glint": targets.glint,
    "curved": curved,
    "threads": targets.second_thread,
}
NOTE = """Gaussian cases flatter us: a lattice carries a Gaussian envelope exactly, and each mode of
the prior has its own. The cases glint and curved have no such help."""

if __name__ == "__main__":
    run_cases("benchmarks.tracking", CASES, NOTE)

"""The trust benchmark: does `converged` ever vouch for a wrong result?

Each seeded random problem comes with a truth that is computed without the library. A claim is false
if the filter says `converged` while a mean (in sds), a density (in L1, at up to five rows) or the
log-likelihood is off by more than the tolerance plus the truth's own accuracy.

    python -m benchmarks.trust --problems 100        # a table, and a line for each failure
    examine("outlier-0-3")                           # the outcome of one problem
    case = problem("outlier-0-3")                    # case.arguments, case.tol, case.truth()
"""

from benchmarks.trust.examiner import Outcome, examine
from benchmarks.trust.records import Problem, Truth
from benchmarks.trust.suites import FAMILIES, SUITES, problem, problem_ids

__all__ = ["FAMILIES", "SUITES", "Outcome", "Problem", "Truth", "examine", "problem", "problem_ids"]

"""Run a filter on one problem, and judge what it claims."""

import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import zakai
from benchmarks.trust.records import Problem
from benchmarks.trust.scoring import Errors, disagreement, sd_error, true_errors
from benchmarks.trust.suites import problem

Solver = Callable[[Problem, bool], Any]
"""From a problem, and whether to smooth, to a result."""


@dataclass(frozen=True)
class Outcome:
    """What came of one problem.

    `status` is "met", "false claim", "declined" (the filter did not say converged), "exception",
    "time-out", or "skipped" (smoothing was asked for, and the truth has no smoother).
    """

    id: str
    tol: float
    status: str
    seconds: float = 0.0
    true: Errors | None = None
    estimated: Errors | None = None
    sd_error: float | None = None
    accuracy: float = 0.0
    message: str = ""

    @property
    def family(self) -> str:
        return self.id.split("-")[0]

    @property
    def met(self) -> bool:
        return self.status == "met"

    @property
    def false_claim(self) -> bool:
        return self.status == "false claim"

    def __str__(self) -> str:
        parts = [f"{self.id}: {self.status} at {self.tol:.0e} in {self.seconds:.2f} s"]
        if self.true and self.estimated:
            pairs = zip(Errors._fields, self.true, self.estimated, strict=True)
            parts += [f"{name} {true:.1e} (said {said:.1e})" for name, true, said in pairs]
        return "; ".join([*parts, " ".join(self.message.split())[:200]]).removesuffix("; ")


def grid_filter(case: Problem, smooth: bool) -> Any:
    solver = zakai.GridFilter(tol=case.tol)
    return (solver.smooth if smooth else solver.run)(*case.arguments)


def examine(id: str, smooth: bool = False, solver: Solver = grid_filter) -> Outcome:
    """Solve the problem `id` in this process, with no time limit."""
    case = problem(id)
    truth = case.truth(smooth)
    if truth is None:
        return Outcome(id, case.tol, "skipped")
    start = time.perf_counter()
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            result = solver(case, smooth)
            seconds = time.perf_counter() - start
            true = true_errors(result, truth)
            if smooth and truth.smooths_weakly:
                true = true._replace(density=0.0)
        estimated = Errors(*(float(getattr(result.error, name)) for name in Errors._fields))
    except Exception as error:
        message = f"{type(error).__name__}: {error}"
        return Outcome(id, case.tol, "exception", time.perf_counter() - start, message=message)
    reasons = [str(w.message) for w in caught if issubclass(w.category, zakai.ToleranceWarning)]
    status, accuracy = "met" if result.converged else "declined", truth.accuracy
    if result.converged and max(true) > case.tol + accuracy:
        status = "false claim"
        # Whoever follows this up should know at once if the fault may be the truth's.
        doubt = disagreement(truth, case.truth(smooth, refinement=1.4) or truth)
        if doubt > accuracy:
            reasons.insert(0, f"The truth itself moves by {doubt:.1e} when refined.")
    spread, message = sd_error(result, truth), " ".join(reasons)
    return Outcome(id, case.tol, status, seconds, true, estimated, spread, accuracy, message)

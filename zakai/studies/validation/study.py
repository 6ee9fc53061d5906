"""Run a candidate with ever more particles, until it fails, passes or runs out of time."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from numbers import Integral, Real
from pathlib import Path
from time import perf_counter
from typing import Any

from zakai.distributions import Seed, generator
from zakai.errors import SettingsError
from zakai.filters.base import Filter
from zakai.model import Model
from zakai.results import Result
from zakai.studies.attempts import quiet
from zakai.studies.runs import run_all
from zakai.studies.validation.control import Control
from zakai.studies.validation.judge import Judge, Standard
from zakai.studies.validation.levels import Candidate, Level, Runner, samples, seeds
from zakai.studies.validation.outputs import Output
from zakai.studies.validation.truth import Problem, Truth
from zakai.studies.validation.verdict import Check, Verdict

_SIZES = tuple(4**power for power in range(4, 11))
_USUAL = 4**7
_MOST_NUMBERS = 2**27  # a gigabyte, for a candidate that keeps all its particles


def validate(
    candidate: Candidate,
    model: Model,
    y: Any,
    times: Any = None,
    seed: Seed = None,
    *,
    t0: float | None = None,
    inputs: Any = None,
    reference: Filter | Result | None = None,
    tol: float = Standard.tol,
    slack: float | None = None,
    false_alarm: float = Standard.false_alarm,
    sizes: Sequence[int] | None = None,
    runs: int = 24,
    seconds: float = 60.0,
    executor: Any = None,
    progress: bool | Callable[[int, int], None] = False,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Verdict:
    """Judge a filter against the true posterior. Print the verdict to see why.

    `candidate` is a zakai filter, or a function `candidate(n, seed)` that runs with `n` particles
    and returns a mapping with `mean` `(T, d)` and any of `loglik`, `cov`, `particles`, `weights`.
    It is run `runs` times at each of `sizes`, for about `seconds` at most.

    A correct filter is failed with probability at most `false_alarm`. A pass rules out a bias of
    `tol` posterior standard deviations, and one under `slack` is let go: by default `tol` / 50,
    or `tol` / 5 for a diffusion, whose time steps leave a bias. With too few runs to show either,
    the outcome is "inconclusive", and `passed` is false.
    """
    if isinstance(candidate, type) or not (isinstance(candidate, Filter) or callable(candidate)):
        raise SettingsError(
            "candidate is a function of (n, seed) that runs your filter, or a zakai filter such "
            f"as ParticleFilter(1000); got {candidate!r:.80}."
        )
    if checkpoint is not None and seed is None:
        raise SettingsError("A study resumes only if it draws the same seeds: give seed as well.")
    standard = Standard(tol, slack, false_alarm)
    plan = _Plan(_checked(sizes), runs, seconds, executor, progress, checkpoint)
    entropy = int(generator(seed).integers(2**62))
    problem = Problem(model, y, times, t0, inputs)
    truth = Truth(problem, reference)
    judge, runner = (
        Judge(truth, standard, Control(truth, entropy)),
        Runner(candidate, problem, truth.reader),
    )
    with quiet():
        if samples(candidate):
            checks, advice = _climb(judge, runner, plan, entropy)
        else:
            judge.levels.append(Level.of(0, [runner((0, 0))], truth))
            checks, advice = judge.checks(1.0, True), "Give a more accurate reference."
        return judge.verdict(checks, advice, min(seconds, 60.0) / 6)


def assert_valid(
    candidate: Candidate, model: Model, y: Any, times: Any = None, seed: Seed = 0, **options: Any
) -> Verdict:
    """`validate` for a test suite: anything but a pass raises AssertionError, with the report."""
    __tracebackhide__ = True  # pytest then points at the caller
    verdict = validate(candidate, model, y, times, seed, **options)
    if not verdict.passed:
        raise AssertionError(f"The filter did not pass.\n{verdict}")
    return verdict


@dataclass(frozen=True)
class _Plan:
    sizes: tuple[int, ...] | None
    runs: int
    seconds: float
    executor: Any
    progress: bool | Callable[[int, int], None]
    checkpoint: str | os.PathLike[str] | None

    def __post_init__(self) -> None:
        if not isinstance(self.runs, Integral) or not 4 <= self.runs <= 100_000:
            raise SettingsError(f"runs is a whole number from 4 to 100,000; got {self.runs!r}.")
        if not (isinstance(self.seconds, Real) and self.seconds > 0):
            raise SettingsError(f"seconds is a positive number; got {self.seconds!r}.")

    def run(
        self, runner: Runner, n: int, entropy: int, deadline: float
    ) -> tuple[list[Output], float]:
        """The outputs at size `n`, fewer if time runs out, and the least time that a run took."""
        tasks = [(n, seed) for seed in seeds(entropy, n, self.runs)]
        stamps, is_serial = [perf_counter()], self.executor is None
        with _bar(self.progress is True, n, self.runs) as bar:

            def report(done: int, total: int) -> None:
                stamps.append(perf_counter())
                bar.update(done - bar.n)
                if callable(self.progress):
                    self.progress(done, total)

            outputs = run_all(
                runner,
                tasks,
                executor=self.executor,
                progress=report,
                checkpoint=self.checkpoint and Path(self.checkpoint) / f"{n}.jsonl",
                study=(runner.candidate, runner.problem),
                is_enough=lambda done: is_serial and done > 1 and stamps[-1] > deadline,
            )
        costs = [later - earlier for earlier, later in pairwise(stamps)] or [1e-9]
        return outputs, min(costs) if is_serial else sum(costs) / len(costs)  # one may compile


def _climb(judge: Judge, runner: Runner, plan: _Plan, entropy: int) -> tuple[list[Check], str]:
    """Half the false alarms go to the look that should settle it, and the rest to the others."""
    roomy = max(_MOST_NUMBERS // judge.truth.scale.size, _USUAL)
    sizes = plan.sizes or tuple(n for n in _SIZES if n <= roomy)
    usual = sizes[-1] if plan.sizes else _USUAL
    deadline, costs, later_looks = perf_counter() + plan.seconds, [], 0
    for n in sizes:
        outputs, cost = plan.run(runner, n, entropy, deadline)
        judge.levels.append(Level.of(n, outputs, judge.truth))
        costs.append(cost)
        late = n != sizes[-1] and perf_counter() + plan.runs * _next_cost(sizes, costs) > deadline
        last = late or n == sizes[-1]
        final = last or n >= usual
        if len(costs) < 3 and not final and not judge.levels[-1].broken:
            continue  # it takes three sizes to see a trend, and so to name a cause
        if final:
            share, later_looks = 0.5 if not later_looks else 0.25 / 2**later_looks, later_looks + 1
        else:
            share = 0.25 / max(sum(size < usual for size in sizes) - 2, 1)
        checks = judge.checks(share, final)
        outcomes = {check.outcome for check in checks}
        # Quasi-Monte Carlo gets there sooner than the usual size would get Monte Carlo.
        sharp = all((c.bound or 0) < judge.standard.tol / 10 for c in checks)
        if "failed" in outcomes or last:
            break
        if outcomes == {"passed"} and (final or (sharp and not plan.sizes)):
            break
        if final and not judge.levels[-1].varies and not judge.levels[-1].broken:
            return checks, "Pass seed to your generator, so that runs are independent."
        if final and judge.truth.uncertainty("mean") > judge.standard.tol:
            return checks, "The reference is too rough for more particles to help."
    if late:
        return checks, (
            f"Time ran out at n = {n:,}. Raise seconds from {plan.seconds:g}, give an executor, "
            "shorten the series, or raise tol."
        )
    return checks, f"n = {n:,} is too few. Give larger sizes or more runs, or raise tol."


def _next_cost(sizes: tuple[int, ...], costs: list[float]) -> float:
    """The seconds of a run at the next size: overhead plus a cost per particle, or a power law."""
    i = len(costs) - 1
    if not i:
        return costs[0] * (sizes[1] / sizes[0]) ** 0.5
    small, size, large = sizes[i - 1 : i + 2]
    straight = costs[i] + max(costs[i] - costs[i - 1], 0.0) * (large - size) / (size - small)
    return max(straight, costs[i] * min(costs[i] / costs[i - 1], (large / size) ** 2))


def _checked(sizes: Any) -> tuple[int, ...] | None:
    if sizes is None:
        return None
    listed = list(sizes) if hasattr(sizes, "__iter__") else [sizes]
    if not listed or not all(isinstance(n, Integral) and int(n) > 1 for n in listed):
        raise SettingsError(f"sizes lists numbers of particles, each over 1; got {sizes!r}.")
    return tuple(sorted({int(n) for n in listed}))


def _bar(shown: bool, n: int, runs: int) -> Any:
    from tqdm import tqdm

    return tqdm(total=runs, desc=f"n = {n:,}", unit="run", disable=not shown, leave=False)

"""`convergence`: its arguments checked, and its paths shared out."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from zakai.distributions import Seed
from zakai.errors import SettingsError, ToleranceWarning
from zakai.filters.grid import GridFilter
from zakai.model import Model
from zakai.schemes import Scheme
from zakai.studies.answers import label, require_filter
from zakai.studies.refinement.experiment import Experiment
from zakai.studies.refinement.gaps import last_variance
from zakai.studies.refinement.ladder import MOST_LEVELS, REFINEMENTS, Ladder
from zakai.studies.refinement.report import Convergence
from zakai.studies.runs import run_all
from zakai.studies.trials import BOOTSTRAP, read_trials
from zakai_grids.arrays import Array

NEXT = "next"
_REFERENCE_TOL = {1: 1e-10, 2: 1e-7}


def convergence(
    method: Any,
    model: Model,
    y: Any = None,
    times: Any = None,
    t0: float | None = None,
    inputs: Any = None,
    *,
    refine: str | None = None,
    levels: int | Sequence[float] = 4,
    reference: Any = None,
    paths: int | None = None,
    seed: Seed = 0,
    statistic: Callable[[Any], float] = last_variance,
    split: bool = True,
    smooth: bool = False,
    executor: Any = None,
    progress: Any = False,
    checkpoint: Any = None,
) -> Convergence:
    """Measure how a filter's error falls as one of its approximations is refined.

    `method` is the coarsest level, such as `GridFilter(scheme=..., grid=...)`. `refine` is "space",
    "time", "space-time", "domain", "observations" or "tolerance". `levels` is their number, or the
    factors by which each is finer than `method`.

    `reference` is an exact filter, a function as in `compare`, or "next" to measure each level
    against the next. Left out, it is the adaptive `GridFilter`, or "next" when time is refined.

    Without `y`, `paths` series (one) are simulated at `times`, and every level sees the same ones.
    The weak error is that of the mean of `statistic(result)`. `split` finds the sources of the
    finest level's error, which takes up to four more runs.
    """
    trials = read_trials(model, {"y": y, "times": times, "t0": t0, "inputs": inputs}, paths, seed)
    method = GridFilter(scheme=method) if isinstance(method, Scheme) else method
    require_filter(method, "method")
    if isinstance(method, GridFilter) and method.scheme and method.grid:
        method = replace(method, check=False)  # its own estimate would count in its CPU time
    if not callable(statistic):
        raise SettingsError(f"statistic is a function of a result; got {statistic!r}.")
    refined = _refined(refine, method)
    reference = _reference(reference, refined, method, model)
    factors = _factors(levels, refined, reference is None)
    ladder = Ladder(method, model, trials)
    rungs = ladder.rungs(refined, factors)
    shown = rungs[:-1] if reference is None else rungs
    probes = ladder.probes(shown[-1], reference) if split else {}
    study = Experiment(model, trials, rungs, reference, probes, bool(smooth), statistic)
    arguments = (model, trials.given, trials.entropy, method, reference, refined, factors)
    done = run_all(
        study,
        range(trials.count),
        executor=executor,
        progress=progress,
        checkpoint=checkpoint,
        study=(*arguments, bool(smooth), bool(split)),
    )
    truth = None if reference is None else label(reference)
    title = label(getattr(method, "scheme", None) or method)
    found = Convergence(done, shown, refined, title, truth, model._domain, trials.seed(BOOTSTRAP))
    if len(found.failures) == len(shown):
        raise SettingsError(f"Every level failed. The finest: {found.failures[len(shown) - 1]}")
    if found.doubt:
        message = f"The reference is in doubt, and small errors with it: {found.doubt}"
        warnings.warn(message, ToleranceWarning, stacklevel=2)
    return found


def _refined(refine: Any, method: Any) -> str:
    if refine is None:
        if not isinstance(method, GridFilter):
            return "observations"
        return "space" if method.grid else "tolerance"
    if not isinstance(refine, str) or refine not in REFINEMENTS:
        raise SettingsError(f"refine is one of {', '.join(REFINEMENTS)}; got {refine!r}.")
    return refine


def _reference(reference: Any, refined: str, method: Any, model: Model) -> Any:
    """None stands for the next level."""
    if isinstance(reference, str):
        if reference != NEXT:
            raise SettingsError(
                f"reference is a filter, a function or {NEXT!r}; got {reference!r}."
            )
        return None
    if reference is not None:
        require_filter(reference, "reference")
        return reference
    if refined == "time":  # the error in space would hide that in time
        return None
    return GridFilter(tol=_REFERENCE_TOL.get(model.dim, 1e-4))


def _factors(levels: Any, refined: str, needs_extra: bool) -> Array:
    if isinstance(levels, int | np.integer) and 2 <= levels <= MOST_LEVELS:
        return REFINEMENTS[refined].factors(np.arange(levels + needs_extra))
    try:
        factors = np.array(levels, dtype=float)
    except (TypeError, ValueError):
        factors = np.array([])
    is_list = factors.ndim == 1 and 2 <= len(factors) <= MOST_LEVELS
    if not is_list or not np.all(np.diff([1 - 1e-9, *factors, 1e15]) > 0):
        raise SettingsError(
            f"levels is a number from 2 to {MOST_LEVELS}, or as many rising factors from 1 up, as "
            f"in [1, 1.5, 2, 3]; got {levels!r}."
        )
    ratios = factors[1:] / factors[:-1]
    if needs_extra and refined != "domain" and not np.allclose(ratios, ratios[0]):
        raise SettingsError(
            "Differences between neighbours show the order only if the levels are in a constant "
            "ratio, as in [1, 2, 4]. Change them, or give a reference."
        )
    return np.append(factors, factors[-1] * ratios[-1]) if needs_extra else factors

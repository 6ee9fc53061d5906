"""`compare`: its arguments checked, and its runs shared out."""

import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from zakai.distributions import Seed
from zakai.errors import ModelError, SettingsError, ToleranceWarning
from zakai.model import Model
from zakai.studies.answers import label, require_filter
from zakai.studies.comparison.bound import cramer_rao
from zakai.studies.comparison.contest import REFERENCE, Contest
from zakai.studies.comparison.report import Comparison
from zakai.studies.comparison.scores import SCORES
from zakai.studies.runs import run_all
from zakai.studies.trials import BOOTSTRAP, DATA, Trials, read_trials, require_count

_RUNS = 20


def compare(
    filters: Any,
    model: Model,
    y: Any = None,
    times: Any = None,
    t0: float | None = None,
    inputs: Any = None,
    *,
    x: Any = None,
    runs: int | None = None,
    seed: Seed = 0,
    world: Model | None = None,
    reference: Any = None,
    scores: Sequence[str] | None = None,
    baseline: str | None = None,
    lost: float | None = None,
    train: int = 0,
    axes: Sequence[int] | None = None,
    smooth: bool = False,
    bound: bool = False,
    executor: Any = None,
    progress: Any = False,
    checkpoint: Any = None,
) -> Comparison:
    """Run every filter on the same series, and score it.

    `filters` is a list, or a dict by name. Each is a zakai filter, a pair (filter, the model it is
    to assume), or a function of `(y, times, seed)` that returns a dict with `mean` and any of
    `cov`, `loglik`, `particles` and `weights`.

    Without `y`, `runs` series (20) are simulated at `times`, by `world` if not by `model`. `y` is
    otherwise one series, with true states `x` if known, or a list of simulations or of dicts.

    `reference` is a filter that gives the true posterior. A track is lost once the mean is further
    than `lost` from the state. The first `train` rows are not scored, and tune the kernel that
    gives an ensemble its density. Only the components `axes` count. `bound` adds `cramer_rao`.
    """
    given = {"y": y, "times": times, "t0": t0, "inputs": inputs, "x": x}
    trials = read_trials(model, given, runs, seed, world, _RUNS)
    entrants = _entrants(filters, model, reference)
    chosen = _scores(scores, trials.have_states, reference is not None, lost)
    require_count(train, "train", 0)
    if train >= (rows := min(len(trial.times) for trial in trials.given)):
        raise SettingsError(f"train={train} leaves none of the {rows} rows to score.")
    kept, baseline = _axes(axes, model.dim), _baseline(baseline, entrants)
    least = _bound(trials, kept)[train:] if _wants_bound(bound, trials, smooth) else None
    domain, judged = model._domain.part(kept), reference is not None
    contest = Contest(entrants, trials, chosen, kept, domain, train, lost, bool(smooth), judged)

    # Filters are parted into tasks of their own unless they share costly work.
    together = judged or (trials.world is not None and trials.count > 1)
    groups = [tuple(entrants)] if together else [(name,) for name in entrants]
    tasks = [(run, group) for run in range(trials.count) for group in groups]
    study = (
        entrants,
        trials.given,
        trials.entropy,
        trials.world,
        chosen,
        kept,
        train,
        lost,
        smooth,
    )
    done = run_all(
        contest, tasks, executor=executor, progress=progress, checkpoint=checkpoint, study=study
    )
    entries = {name: [part[name] for part in done if name in part] for name in entrants}

    first = trials.given[0].times
    shared = all(np.array_equal(trial.times, first) for trial in trials.given)
    clock = first[train:] if shared else None
    comparison = Comparison(entries, chosen, clock, trials.seed(BOOTSTRAP), baseline, least)
    _warn(comparison, judged)
    return comparison


def _entrants(filters: Any, model: Model, reference: Any) -> dict[str, tuple[Any, Model]]:
    if not isinstance(filters, Mapping):
        is_pair = isinstance(filters, tuple) and filters and isinstance(filters[-1], Model)
        listed = filters if isinstance(filters, list | tuple) and not is_pair else [filters]
        seen: Counter[str] = Counter()
        filters = {}
        for entry in listed:
            seen[name := label(entry[0] if isinstance(entry, tuple) and entry else entry)] += 1
            filters[name if seen[name] == 1 else f"{name} {seen[name]}"] = entry
    if not filters:
        raise SettingsError("filters is empty. Give a list of filters, or a dict of them by name.")
    named = {str(name): entry for name, entry in filters.items()}
    if reference is not None:
        if REFERENCE in named:
            raise SettingsError(f"The name {REFERENCE!r} is that of the reference; choose another.")
        named = {REFERENCE: reference} | named
    entrants = {}
    for name, entry in named.items():
        method, own = entry if isinstance(entry, tuple) and len(entry) == 2 else (entry, model)
        require_filter(method, f"The filter {name!r}")
        if not isinstance(own, Model) or own.dim != model.dim:
            raise ModelError(f"{name!r} must be paired with a Model of {model.dim} components.")
        entrants[name] = method, own
    return entrants


def _scores(scores: Any, has_states: bool, has_reference: bool, lost: Any) -> tuple[str, ...]:
    if lost is not None and (not isinstance(lost, Real) or not lost > 0):  # type: ignore[operator]
        raise SettingsError(f"lost is a distance from the true state, above 0; got {lost!r}.")
    lacking = {} if lost else {"kept": "the distance at which a track is lost: give lost=..."}
    for name, score in SCORES.items():
        if score.needs == "states" and not has_states:
            lacking[name] = "the true states: give x, or leave y out so that data are simulated"
        if score.needs == REFERENCE and not has_reference:
            lacking[name] = "the true posterior: give reference=GridFilter(), for instance"
    if scores is None:
        scores = [name for name, score in SCORES.items() if score.usual and name not in lacking]
    chosen = [scores] if isinstance(scores, str) else list(scores)
    chosen = list(dict.fromkeys(chosen + ["kept"] * bool(lost)))
    for name in chosen or [None]:
        if name not in SCORES:
            raise SettingsError(f"The scores are {', '.join(SCORES)}; got {name!r}.")
        if name in lacking:
            raise SettingsError(f"The score {name} needs {lacking[name]}.")
    return tuple(chosen)


def _axes(axes: Any, dim: int) -> list[int]:
    kept = np.atleast_1d(np.arange(dim) if axes is None else axes)
    if kept.dtype.kind not in "iu" or not 0 < len(set(kept) & set(range(dim))) == kept.size:
        raise SettingsError(f"axes lists different components, from 0 to {dim - 1}; got {axes!r}.")
    return kept.tolist()


def _baseline(name: str | None, entrants: Mapping[str, tuple[Any, Model]]) -> str | None:
    if name is None:
        kinds = {type(method).__name__: own for own, (method, _) in entrants.items()}
        return kinds.get("InvariantMeasureFilter")
    if not isinstance(name, str) or name not in entrants:
        raise SettingsError(f"baseline is one of {', '.join(map(repr, entrants))}; got {name!r}.")
    return name


def _wants_bound(bound: bool, trials: Trials, smooth: bool) -> bool:
    if bound and (trials.world is None or smooth):
        raise SettingsError("The bound is on filtering, over simulated runs: drop y and smooth.")
    return bound


def _bound(trials: Trials, axes: list[int]) -> Any:
    assert trials.world is not None
    _, times, t0, inputs = trials.given[0].arguments
    matrices = cramer_rao(trials.world, times, t0, inputs, seed=trials.seed(DATA))
    return matrices[:, axes, axes].sum(axis=1)


def _warn(comparison: Comparison, judged: bool) -> None:
    """Doubts about a filter are findings. Those that bias the table itself are warnings."""
    for name in comparison.names:
        failures, doubts = comparison.failures[name], comparison.warnings[name]
        if failures:
            cause = f"failed in {len(failures)} of {comparison.runs} runs, which its scores omit"
        elif doubts and judged and name == REFERENCE:
            cause = f"is in doubt in {len(doubts)} of {comparison.runs} runs"
        else:
            continue
        first = next(iter((failures or doubts).values()))
        warnings.warn(f"{name} {cause}. The first: {first}", ToleranceWarning, stacklevel=3)

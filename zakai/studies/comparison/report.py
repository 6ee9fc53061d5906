"""What `compare` returns."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from zakai.errors import SettingsError
from zakai.studies.comparison.bootstrap import Estimate, average, share
from zakai.studies.comparison.contest import Entry
from zakai.studies.comparison.scores import SCORES
from zakai.studies.tables import as_text, figure
from zakai_grids.arrays import Array

if TYPE_CHECKING:
    import pandas

_COSTS = ("cpu", "storage")
_WIDTH = 100


class Comparison:
    """`comparison[name][score]` is an estimate, with its `value` and a 90% bar `low` to `high`."""

    def __init__(
        self,
        entries: Mapping[str, Sequence[Entry]],
        scores: Sequence[str],
        times: Array | None,
        seed: int,
        baseline: str | None,
        bound: Array | None,
    ) -> None:
        self._entries, self._seed = entries, seed
        self.names, self.scores = tuple(entries), tuple(scores)
        self.runs = len(entries[self.names[0]])
        self.times = times
        """Of the scored rows; None if they differ between runs."""
        self.baseline = baseline
        """The filter whose skill is zero."""
        self.bound = bound
        """The least mean squared error that any filter can have, at each scored row."""
        self.failures = {name: self._messages(name, "failure") for name in self.names}
        self.warnings = {name: self._messages(name, "warning") for name in self.names}
        """Like `failures`: for each filter, a message for each run that had one."""

    def __getitem__(self, name: str) -> dict[str, Estimate]:
        return {score: self._estimate(score, name) for score in self.scores}

    def difference(self, first: str, second: str, score: str = "rms") -> Estimate:
        """One filter's score less another's, on the runs that both finished."""
        return self._estimate(score, first, second)

    def skill(self, name: str, score: str = "ignorance") -> Estimate:
        """How far a filter's score is below the baseline's."""
        if self.baseline is None:
            raise SettingsError(
                "Skill is measured from a baseline. Put InvariantMeasureFilter() among the "
                "filters, or name one of them with baseline=..."
            )
        return self.difference(self.baseline, name, score)

    def values(self, name: str, score: str) -> Array:
        """A score in each run, shape `(runs,)`; NaN where the filter failed."""
        runs = self._runs(name, score)
        means = np.array([np.nan if run is None else _mean(run) for run in runs])
        return np.sqrt(means) if SCORES[score].root else means

    def by_time(self, name: str, score: str = "rms") -> Array:
        """A score at each of `times`, over the runs that finished."""
        runs = [run for run in self._runs(name, score) if run is not None]
        self._require_times()
        assert self.times is not None
        if not runs:
            return np.full(len(self.times), np.nan)
        if len(runs[0]) != len(self.times):
            raise SettingsError(f"{score} is one number for a whole run, so it has no history.")
        means = np.array([_mean(column) for column in np.transpose(runs)])
        return np.sqrt(means) if SCORES[score].root else means

    def errors(self, name: str) -> Array:
        """The mean less the true state in each run that finished, shape `(runs, T, d)`."""
        self._require_times()
        found = [entry["errors"] for entry in self._of(name) if "errors" in entry]
        if not found:
            raise SettingsError(f"{name} finished no run whose true states are known.")
        return np.array(found)

    def ranks(self, name: str) -> Array:
        """P(X < true state), over all rows and components: uniform for a calibrated filter."""
        self._runs(name, "coverage")
        found = np.concatenate([np.ravel(entry.get("ranks", [])) for entry in self._of(name)])
        return found[~np.isnan(found)]

    def to_pandas(self) -> "pandas.DataFrame":
        """A row for each filter; a column for each score, and for both ends of its bar."""
        import pandas

        return pandas.DataFrame(self._records()).set_index("filter")

    def plot(self, score: str | None = None, against: str = "cpu", **options: Any) -> Any:
        """A score against "cpu", "storage" or "time", or the "calibration" of each filter."""
        from zakai.plot.scores import score_chart

        return score_chart(self, score, against, **options)

    def __repr__(self) -> str:
        table = {name: self._columns(name) for name in self.names}
        labels = ["filter", *(name + "*" * bool(self.failures[name]) for name in self.names)]
        blocks = [[labels]]
        for score in table[self.names[0]]:
            column = [score, *(_cell(score, table[name][score]) for name in self.names)]
            if sum(max(map(len, part)) + 2 for part in [*blocks[-1], column]) > _WIDTH:
                blocks.append([labels])
            blocks[-1].append(column)
        tables = [as_text(zip(*block, strict=True)) for block in blocks]
        return "\n\n".join([*tables, "\n".join(self._notes())])

    def _notes(self) -> list[str]:
        notes = [f"{self.runs} run{'s' * (self.runs > 1)}; brackets hold 90% intervals."]
        if self.baseline and "ignorance" in self.scores:
            notes.append(f"Skill is the ignorance of {self.baseline} less the filter's, in nats.")
        if self.bound is not None:
            notes.append(f"Cramér–Rao bound on rms: {np.sqrt(self.bound.mean()):.4g}")
        for name in self.names:
            if failures := list(self.failures[name].values()):
                notes.append(
                    f"* {name} failed in {len(failures)} of {self.runs} runs, which count only as "
                    f"lost tracks. The first: {failures[0]}"
                )
            if doubts := list(self.warnings[name].values()):
                notes.append(
                    f"{name} warned in {len(doubts)} of {self.runs} runs. The first: {doubts[0]}"
                )
        return notes

    def _columns(self, name: str) -> dict[str, Estimate]:
        skilled = self.baseline and "ignorance" in self.scores
        return ({"skill": self.skill(name)} if skilled else {}) | self[name]

    def _records(self) -> list[dict[str, Any]]:
        return [
            {"filter": name}
            | {
                score + suffix: number
                for score, estimate in self._columns(name).items()
                for suffix, number in zip(("", "_low", "_high"), estimate, strict=True)
            }
            | {"failed": len(self.failures[name]), "warned": len(self.warnings[name])}
            for name in self.names
        ]

    def _estimate(self, score: str, *names: str) -> Estimate:
        runs = zip(*(self._runs(name, score) for name in names), strict=True)
        shared: list[Any] = [run for run in runs if all(part is not None for part in run)]
        if score == "kept" and len(names) == 1:
            return share([run[0][0] for run in shared])
        samples = [[run[i] for run in shared] for i in range(len(names))]
        return average(samples, SCORES[score].root, self._seed)

    def _runs(self, name: str, score: str) -> list[Array | None]:
        if score not in self.scores:
            raise SettingsError(f"The scores here are {', '.join(self.scores)}; got {score!r}.")
        found = (entry["scores"].get(score) for entry in self._of(name))
        return [None if values is None else np.atleast_1d(values) for values in found]

    def _of(self, name: str) -> Sequence[Entry]:
        if name not in self._entries:
            raise SettingsError(
                f"The filters are {', '.join(map(repr, self.names))}; got {name!r}."
            )
        return self._entries[name]

    def _messages(self, name: str, kind: str) -> dict[int, str]:
        return {run: entry[kind] for run, entry in enumerate(self._entries[name]) if entry[kind]}

    def _require_times(self) -> None:
        if self.times is None:
            raise SettingsError("The runs have different times, so rows cannot be lined up.")


def _mean(values: Array) -> float:
    known = values[~np.isnan(values)]
    return float(known.mean()) if len(known) else np.nan


def _cell(score: str, estimate: Estimate) -> str:
    value, low, high = estimate
    if score in _COSTS and not math.isnan(value):
        return f"{value:.3g} s" if score == "cpu" else f"{value / 1000:,.1f} kB"
    style = ".2f" if score in ("loglik", "kept") and abs(value) < 1e7 else ".3g"
    bar = f" [{low:{style}}, {high:{style}}]" if low < high else ""
    return figure(value, style) + bar

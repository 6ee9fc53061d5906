"""What `convergence` returns."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from zakai.model import Domain
from zakai.studies.refinement.gaps import MEASURES, STRONG
from zakai.studies.refinement.ladder import REFINEMENTS, Rung
from zakai.studies.refinement.orders import LEVEL, Order, extrapolate, fit_order, local_orders
from zakai.studies.tables import as_text, figure
from zakai_grids.arrays import Array

if TYPE_CHECKING:
    import pandas

_RESAMPLES = 1000
_BENT = 0.5  # the change of order, between neighbouring pairs of levels, that earns a note
_STALLED = 0.25  # the order below which refining is not what the error needs


class Extrapolated(NamedTuple):
    """Richardson's limit, with a first axis over the paths if there are several."""

    value: Any
    order: float
    """That of the three finest levels, found without the reference."""
    error: float
    """Its own distance from the reference; NaN without one."""


class Convergence:
    """`errors[measure]` has an entry for each of `steps`, and `order[measure]` is their slope.

    The measures are "mean", "sd", "density" and "loglik", and with several paths "weak".
    """

    def __init__(
        self,
        paths: Sequence[dict[str, Any]],
        rungs: Sequence[Rung],
        refined: str,
        label: str,
        truth: str | None,
        domain: Domain,
        seed: int,
    ) -> None:
        self._paths, self._sizes, self._truth = paths, [rung.size for rung in rungs], truth
        self.refined, self.label, self.paths = refined, label, len(paths)
        self.steps = np.array([rung.step for rung in rungs])
        """The spacing, time step, width of the box, or time between rows, at each level."""
        self.cpu = self._gathered("seconds").mean(axis=0)
        """Seconds for one path, at each level."""
        self.failures, self.warnings = self._messages("failure"), self._messages("warning")
        """For each level that had any, by its place, the first message."""
        self.doubt = next(filter(None, (path["doubt"] for path in paths)), None)
        """The reference's first warning, if it gave any."""
        self.errors: dict[str, Array] = {}
        self.bars: dict[str, Array] = {}
        """95% bootstrap intervals over the paths, shape `(2, levels)`; NaN for one path."""
        self.order: dict[str, Order] = {}
        self._usable: dict[str, Array] = {}
        picks = np.random.default_rng(seed).integers(self.paths, size=(_RESAMPLES, self.paths))
        for measure in MEASURES if self.paths > 1 else STRONG:
            self._summarise(measure, picks)
        self.sources = self._split()
        """The finest level's error by source: `sources[source][measure]`."""
        self.richardson = self._extrapolated(domain)
        """For "mean" and "loglik", where the three finest levels follow a power law."""

    def to_pandas(self) -> "pandas.DataFrame":
        """A row for each level; for each measure its error, local order and bar."""
        import pandas

        return pandas.DataFrame(self._records())

    def plot(self, measure: str | None = None, against: str = "step", **options: Any) -> Any:
        """Errors against "step", on log-log axes; or against "cpu", a work–precision chart."""
        from zakai.plot.convergence import error_chart

        return error_chart(self, measure, against, **options)

    def __repr__(self) -> str:
        truth = self._truth or "the next finer level"
        paths = f"{self.paths} path{'s' * (self.paths > 1)}"
        heading = f"{self.label}\nRefining {self.refined}, on {paths}, against {truth}."
        parts = [heading, self._level_table(), self._order_table(), self._source_table()]
        return "\n\n".join(filter(None, [*parts, "\n".join(self._notes())]))

    def _summarise(self, measure: str, picks: Array) -> None:
        rows = [[level["errors"] or {} for level in path["levels"]] for path in self._paths]
        values = np.array([[errors.get(measure, np.nan) for errors in row] for row in rows])
        if np.isnan(values).all():
            return
        floor = np.mean([path["floors"][measure] for path in self._paths])
        self.errors[measure] = errors = np.abs(_pooled(measure, values))
        self.bars[measure] = np.full((2, len(errors)), np.nan)
        usable, resampled = errors > floor, None
        if self.paths > 1:
            signed = np.array([_pooled(measure, values[pick]) for pick in picks])
            signed *= np.sign(_pooled(measure, values))
            bars = np.quantile(signed, [(1 - LEVEL) / 2, (1 + LEVEL) / 2], axis=0)
            self.bars[measure], resampled = np.maximum(bars, 0), np.abs(signed)
            usable &= bars[0] > 0
        self._usable[measure] = usable
        # A box's error follows the tails, and a tolerance is only a bound: neither has an order.
        if self.refined not in ("domain", "tolerance"):
            self.order[measure] = fit_order(self.steps, errors, usable, resampled)

    def _split(self) -> dict[str, dict[str, float]]:
        splits = [path["sources"] for path in self._paths if path["sources"]]
        return {
            source: {
                measure: float(_pooled(measure, np.array([one[source][measure] for one in splits])))
                for measure in STRONG
                if measure in self.errors
            }
            for source in (splits[0] if splits else ())
        }

    def _extrapolated(self, domain: Domain) -> dict[str, Extrapolated]:
        found: dict[str, Extrapolated] = {}
        count = len(self.steps)
        # What further rows would have shown is random, so it has no series in the step.
        if self.refined not in ("space", "time", "space-time") or count < 3:
            return found
        if any(place >= count - 3 for place in self.failures):
            return found
        for name in ("mean", "loglik"):
            if len({np.shape(path["truth"][name]) for path in self._paths}) > 1:
                continue
            gaps = [[path["levels"][i][name] for path in self._paths] for i in (-3, -2, -1)]
            limit, order = extrapolate(self.steps, np.array(gaps))
            if np.isnan(order):
                continue
            value = np.array([path["truth"][name] for path in self._paths])
            if name == "mean":
                value = value + limit * [path["truth"]["sd"] for path in self._paths]
                value = domain.wrap(value.T).T
            else:
                value = value + limit
            largest = np.abs(limit).reshape(self.paths, -1).max(axis=1)
            error = float(_pooled(name, largest)) if self._truth else np.nan
            if error >= self.errors.get(name, [np.inf])[-1]:  # the limit of another problem
                continue
            found[name] = Extrapolated(value if self.paths > 1 else value[0], order, error)
        return found

    def _gathered(self, field: str) -> Array:
        return np.array([[level[field] for level in path["levels"]] for path in self._paths])

    def _messages(self, kind: str) -> dict[int, str]:
        firsts = (next(filter(None, column), None) for column in self._gathered(kind).T)
        return {place: str(first) for place, first in enumerate(firsts) if first}

    def _records(self) -> list[dict[str, Any]]:
        columns: dict[str, Any] = {"size": self._sizes, "step": self.steps, "cpu": self.cpu}
        for measure, errors in self.errors.items():
            columns[measure] = errors
            if self.order:
                columns[f"{measure}_order"] = local_orders(self.steps, errors)
            if self.paths > 1:
                columns[f"{measure}_low"], columns[f"{measure}_high"] = self.bars[measure]
        rows = zip(*(np.asarray(column).tolist() for column in columns.values()), strict=True)
        return [dict(zip(columns, row, strict=True)) for row in rows]

    def _level_table(self) -> str:
        _, step, size, *_ = REFINEMENTS[self.refined]
        columns = [[size, *self._sizes], [step, *map(figure, self.steps)]]
        for measure, errors in self.errors.items():
            cells = [figure(error, ".2e") for error in errors]
            usable = self._usable[measure] | np.isnan(errors)
            columns.append([f"{measure} ", *map(str.__add__, cells, np.where(usable, " ", "*"))])
            if self.order:
                columns.append(["", *(figure(p, ".2f") for p in self._local(measure))])
        columns.append(["cpu", *(f"{seconds:.2g} s" for seconds in self.cpu)])
        return as_text(zip(*columns, strict=True))

    def _local(self, measure: str) -> Array:
        clear = np.where(self._usable[measure], self.errors[measure], np.nan)
        return local_orders(self.steps, clear)

    def _order_table(self) -> str:
        rows = [["", "order", "95% interval", "levels", "Richardson", "its order", "its error"]]
        for measure, (value, low, high, count) in self.order.items():
            bar = "-" if np.isnan(low) else f"[{low:.2f}, {high:.2f}]"
            rows.append([measure, figure(value, ".2f"), bar, str(count), "", "", ""])
            if limit := self.richardson.get(measure):
                shown = f"{limit.value:.12g}" if np.ndim(limit.value) == 0 else "(array)"
                rows[-1][4:] = shown, f"{limit.order:.3g}", figure(limit.error, ".2e")
        return as_text(row[: 7 if self.richardson else 4] for row in rows) if self.order else ""

    def _source_table(self) -> str:
        if not self.sources:
            return ""
        rows = [["finest level's error", *next(iter(self.sources.values()))]]
        for source, errors in self.sources.items():
            rows.append([f"from {source}", *(figure(e, ".2e") for e in errors.values())])
        return as_text(rows)

    def _notes(self) -> list[str]:
        notes = []
        if any((~self._usable[m] & ~np.isnan(errors)).any() for m, errors in self.errors.items()):
            notes.append(
                "* Too near the reference's own error, rounding or the paths' noise; not fitted."
            )
        if caution := self._caution():
            notes.append(caution)
        for verb, messages in (("failed", self.failures), ("warned", self.warnings)):
            if messages:
                sizes = ", ".join(self._sizes[place] for place in messages)
                last = messages[max(messages)]
                notes.append(f"The levels {sizes} {verb}. The finest of them: {last}")
        return notes

    def _caution(self) -> str | None:
        """Why the fitted order is not to be taken for the method's own."""
        if "mean" not in self.order:
            return None
        if self.refined == "observations" and self.paths == 1:
            return "The errors on one path are random, and so are these orders: take many paths."
        slopes = self._local("mean")
        low, high = np.log(np.maximum(self.bars["mean"], 1e-300))
        noise = np.nan_to_num((high - low)[1:] / np.abs(np.diff(np.log(self.steps))))
        known = ~np.isnan(slopes)
        slopes, noise = slopes[known], np.append(0, noise)[known]
        if not len(slopes):
            return None
        # Smooth errors grow and shrink together from path to path, so their ratios are not noisy.
        slack = noise.max() if self.refined == "observations" else 0.0
        if slopes[-1] + slack < _STALLED:
            return "The mean's errors have stopped falling: another source of error has taken over."
        if np.ptp(slopes) <= _BENT * max(1, slopes.min() / 2) + slack:
            return None
        cause = "the coarse levels are too coarse, or convergence is exponential"
        if slopes[-1] < slopes.max() - _BENT:
            cause = "another source of error is taking over, or convergence is irregular"
        return f"The mean's errors follow no single power: {cause}."


def _pooled(measure: str, values: Array) -> Array:
    """Over the paths: the mean for the weak error, and otherwise the root mean square."""
    return values.mean(axis=0) if measure == "weak" else np.sqrt((values**2).mean(axis=0))

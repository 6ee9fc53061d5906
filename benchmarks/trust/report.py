"""Outcomes as a table, as JSON and as a picture."""

import json
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.trust.examiner import Outcome
from benchmarks.trust.scoring import Errors

ROUNDING_FLOOR = 1e-11
"""An estimate below this, or below the truth's accuracy, cannot be compared with a true error."""

_COLUMNS = {
    "problems": "d",
    "false": "d",
    "met": "d",
    "declined": "d",
    "raised": "d",
    "timed_out": "d",
    "seconds": ".1f",
    "median_s": ".2f",
    "ratio": ".3g",
    "at_floor": ".0%",
}


def summarise(outcomes: Sequence[Outcome]) -> dict[str, Any]:
    """Counts, times, and the median ratio of the largest estimate to the largest true error."""
    tried = [outcome for outcome in outcomes if outcome.status != "skipped"]
    counts, seconds = Counter(o.status for o in tried), [o.seconds for o in tried]
    pairs = [(max(o.estimated), max(o.true), o.accuracy) for o in tried if o.true and o.estimated]
    ratios = [
        said / max(true, 1e-16) if np.isfinite(true) else 0.0
        for said, true, accuracy in pairs
        if not max(said, true) <= max(ROUNDING_FLOOR, accuracy)
    ]
    return {
        "problems": len(tried),
        "false": counts["false claim"],
        "met": counts["met"],
        "declined": counts["declined"],
        "raised": counts["exception"],
        "timed_out": counts["time-out"],
        "seconds": sum(seconds, 0.0),
        "median_s": float(np.median(seconds)) if seconds else None,
        "ratio": float(np.median(ratios)) if ratios else None,
        "at_floor": 1 - len(ratios) / len(pairs) if pairs else None,
    }


def by_family(outcomes: Sequence[Outcome]) -> dict[str, dict[str, Any]]:
    names = dict.fromkeys(outcome.family for outcome in outcomes)
    rows = {name: summarise([o for o in outcomes if o.family == name]) for name in names}
    return rows | {"total": summarise(outcomes)}


def as_text(outcomes: Sequence[Outcome]) -> str:
    rows = by_family(outcomes)
    lines = [f"{'family':<20}" + "".join(f"{name:>10}" for name in _COLUMNS)]
    for family, row in rows.items():
        cells = ["-" if row[c] is None else format(row[c], form) for c, form in _COLUMNS.items()]
        lines.append(f"{family:<20}" + "".join(f"{cell:>10}" for cell in cells))
    total = rows["total"]
    lines += [
        "",
        f"False claims: {total['false']}. Tolerances met: {total['met']} of {total['problems']} "
        f"({total['met'] / max(total['problems'], 1):.1%}).",
        "ratio: the median of estimated over true error, leaving out the share at_floor, where "
        f"both are under {ROUNDING_FLOOR:.0e} or the truth's accuracy.",
    ]
    if skipped := len(outcomes) - total["problems"]:
        lines.append(f"Skipped for want of a smoothed truth: {skipped}.")
    if loose := [o.id for o in outcomes if o.met and (o.sd_error or 0) > o.tol + o.accuracy]:
        lines.append(f"Met, but with an sd off by more than the tolerance: {' '.join(loose)}")
    failures = [outcome for outcome in outcomes if outcome.status not in ("met", "skipped")]
    lines += [str(outcome) for outcome in sorted(failures, key=lambda o: not o.false_claim)]
    return "\n".join(lines)


def write_json(outcomes: Sequence[Outcome], path: Path) -> None:
    records = [
        {name: v._asdict() if isinstance(v, Errors) else v for name, v in asdict(outcome).items()}
        for outcome in outcomes
    ]
    path.write_text(json.dumps({"summary": by_family(outcomes), "outcomes": records}, indent=1))


def write_plot(outcomes: Sequence[Outcome], path: Path) -> None:
    """Estimated against true error. Points below the diagonal are underestimates."""
    from matplotlib.figure import Figure

    figure, ends = Figure(figsize=(13, 4.6), layout="constrained"), np.array([1e-16, 1e1])
    titles = "mean, in standard deviations", "density, in L1", "log-likelihood"
    styles = {"met": ("C0", "."), "declined": ("C1", "^"), "false claim": ("C3", "x")}
    for measure, axes in enumerate(figure.subplots(1, 3, sharex=True, sharey=True)):
        axes.axvspan(ends[0] / 3, ROUNDING_FLOOR, color="0.93", label="rounding floor")
        axes.loglog(ends, ends, color="0.2", linewidth=0.8, label="estimate = error")
        axes.loglog(ends, 100 * ends, "--", color="0.2", linewidth=0.8, label="100 times the error")
        for status, (colour, marker) in styles.items():
            points = [
                (o.true[measure], o.estimated[measure])
                for o in outcomes
                if o.status == status and o.true and o.estimated
            ]
            true, said = np.clip(np.reshape(points, (-1, 2)), *ends).T
            axes.scatter(true, said, 16, colour, marker=marker, label=f"{status} ({len(points)})")
        limits = ends * [1 / 3, 3]
        axes.set(title=titles[measure], xlabel="true error", xlim=limits, ylim=limits)
    figure.axes[0].set_ylabel("estimated error")
    figure.axes[0].legend(loc="lower right", fontsize="small")
    figure.savefig(path, dpi=130)

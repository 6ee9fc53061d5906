"""The pages, from templates that escape all text."""

import base64
import hashlib
from collections.abc import Callable, Sequence
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined

from zakai import __version__
from zakai.filters.stream import Stream
from zakai.io.atomic import check_writable, replacing
from zakai.io.report.clock import Clock, beside
from zakai.io.report.verdict import verdict_on
from zakai.io.store.settings import settings_call, settings_text
from zakai.io.store.tables import filter_text
from zakai.results import Result

_ENDS = 3  # rows that a notebook shows at each end


def write_report(
    result: Result,
    path: str | Path,
    labels: Any,
    title: str | None,
    notes: Sequence[str],
    progress: Callable[[int, int], None] | None,
) -> None:
    # Imported late, so that a notebook's summary does not wait for matplotlib.
    from zakai.io.report import charts
    from zakai.io.report.frames import Frames
    from zakai.io.report.residuals import check_residuals

    check_writable(path)
    clock = Clock(result, labels)
    frames, residuals = Frames(result, progress), check_residuals(result)
    script = (files(__package__) / "templates" / "slider.js").read_text("utf-8")
    page = _render(
        "page.html",
        **_summary(result, clock),
        title=title,
        notes=[notes] if isinstance(notes, str) else notes,
        frames=frames,
        slider=frames.for_slider(clock, charts.places(clock, frames.rows)),
        residuals=residuals,
        charts=charts,
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        version=__version__,
    )
    with replacing(path) as draft:
        draft.write_text(page, encoding="utf-8", errors="replace")


def notebook_result(result: Result) -> str:
    count = len(result.times)
    rows: list[int | None] = list(range(min(count, 2 * _ENDS + 1)))
    if count > len(rows):
        rows = [*range(_ENDS), None, *range(count - _ENDS, count)]
    return _render("result.html", **_summary(result, Clock(result, None)), rows=rows)


def notebook_stream(stream: Stream) -> str:
    text = settings_text(stream._filter)
    return _render(
        "stream.html", stream=stream, settings=settings_call(text), verdict=verdict_on(stream, text)
    )


def _summary(result: Result, clock: Clock) -> dict[str, Any]:
    text = filter_text(result)
    is_forecast = text == settings_text(None)
    return {
        "result": result,
        "clock": clock,
        "kind": "Forecast" if is_forecast else "Smoothed" if result._smoothed else "Filtered",
        "settings": "" if is_forecast else settings_call(text),
        "empty": int(np.isnan(result._readings.y).all(axis=1).sum()),
        "verdict": verdict_on(result, text),
    }


def _render(name: str, **values: Any) -> str:
    return _environment().get_template(name).render(values)


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("zakai.io.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["spelt"] = format
    environment.filters["beside"] = beside
    return environment

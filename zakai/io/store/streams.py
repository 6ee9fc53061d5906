"""A stream's checkpoint. It holds two ways to carry on.

The working state resumes to the last bit, while the tags in it are known. The laws from `lag` rows
ago, with the steps since, restart the stream under any version.
"""

import warnings
from contextlib import suppress
from dataclasses import astuple
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from zakai.distributions import Distribution
from zakai.errors import SettingsError, ToleranceWarning
from zakai.filters.base import Filter
from zakai.filters.stream import Position, Stream
from zakai.io.store import netcdf, tables, version_1
from zakai.io.store.describe import describe
from zakai.io.store.forms import domain_form, domain_of, law_of
from zakai.io.store.marks import check_model, marks_of
from zakai.io.store.outline import Outline, no_filter, slack_for, verdict_of
from zakai.io.store.records import Record, Records, write_record
from zakai.io.store.restart import Restarted
from zakai.io.store.settings import filter_from, has_settings, settings_call, settings_text
from zakai.io.store.state_codec import Packer, Unpacker, part_at
from zakai.io.store.state_tags import UnknownState, class_of
from zakai.model import Model, Step

_AFRESH = (
    "To start a new stream from it, load it without a model, and use its posterior as the prior "
    "and its time as t0."
)


def save(stream: Stream, path: str | Path) -> None:
    model, law, tracker, position = stream._model, stream.posterior, stream._tracker, stream._at()
    stored = partial(describe, domain=model._domain, slack=slack_for(stream._filter, stream.error))
    record: Record = {
        "names": model.names,
        "domain": domain_form(model._domain),
        "model": marks_of(model, law, stream._first_reading),
        "position": position._asdict(),
        "origin": tracker.origin if isinstance(tracker, Restarted) else None,
    } | dict.fromkeys(["posterior", "start", "steps", "state"])
    with suppress(SettingsError):  # A law that no form holds is still in the working state.
        record["posterior"] = stored(law)
        back = min(position.lag, position.rows - 1)
        start, record["steps"] = tracker.since(back) if position.rows else ([], [])
        record["start"] = [[p and (p[0], stored(p[1])) for p in parts] for parts in start]
    try:
        record["state"] = Packer(_given(stream)).pack(tracker.snapshot())
    except UnknownState as unknown:
        if record["start"] is None:
            raise SettingsError(
                f"A checkpoint can store neither this stream's posterior nor its {unknown}. "
                "Nothing was written. The stream may still be pickled."
            ) from None
    with netcdf.writing(path, netcdf.STREAM) as (file, _):
        file.attrs.update(time=stream.time, loglik=stream.loglik, rows=position.rows)
        file.attrs.update(tables.verdict_attributes(stream), filter=settings_text(stream._filter))
        write_record(file, "stream", record)


def _given(stream: Stream) -> dict[str, object]:
    """What is made again on loading. A restarted tracker's model has another prior."""
    model = stream._tracker.model if isinstance(stream._tracker, Restarted) else stream._model
    return {"model": model, "filter": stream._filter}


class Checkpoint:
    """A stream that was loaded without its model. It can be read, and takes no data."""

    def __init__(self, file: Any, path: str | Path) -> None:
        self._path, self._record = path, Records(file.groups["stream"])[0]
        self.time, self.loglik = float(file.attrs["time"]), float(file.attrs["loglik"])
        self.error, self.converged = verdict_of(file.attrs)
        self._filter_text, self._writer = str(file.attrs["filter"]), file.attrs["zakai_version"]
        self._version = int(file.attrs["format_version"])
        names, domain = tuple(self._record["names"]), domain_of(self._record["domain"])
        self._outline = Outline(names, domain, path)

    def __repr__(self) -> str:
        return f"Checkpoint(time={self.time!r}, loglik={self.loglik!r})"

    @property
    def posterior(self) -> Distribution:
        if self._record["posterior"] is None:
            raise self._outline.absence()
        with netcdf.blamed_on(self._path), np.errstate(all="ignore"):
            return law_of(self._record["posterior"])

    def _refuse(self, *arguments: Any, **options: Any) -> NoReturn:
        raise self._outline.absence()

    predict = update = step = smoothed = save = _refuse

    def _resumed(self, model: Model, filter: Filter | None) -> Stream:
        record, snapshot = self._record, None
        check_model(model, record["model"], self._path)
        filter = filter or filter_from(self._filter_text)
        if filter is None:
            raise no_filter(self._path)
        if not has_settings(filter, self._filter_text):
            raise SettingsError(
                f"{self._path} was made by {settings_call(self._filter_text)}, and cannot go on "
                f"under {filter!r}. {_AFRESH}"
            )
        with netcdf.blamed_on(self._path), np.errstate(all="ignore"):
            if self._version == 1:
                record, snapshot = version_1.upgraded(record, model)
            position = Position(*(record["position"][name] for name in Position._fields))
            reading = record["model"]["step"]
        stream = filter.start(model, lag=position.lag)
        stream._go_to(position, reading and Step(*reading))
        with netcdf.blamed_on(self._path), np.errstate(all="ignore"), suppress(UnknownState):
            if record.get("state"):
                if record["origin"]:
                    stream._tracker = Restarted(filter, model, position.lag, record["origin"])
                unpacker = Unpacker(class_of, partial(part_at, _given(stream)))
                snapshot = unpacker.unpack(record["state"])
        if snapshot is None:
            self._restart(stream, record, position)
        else:
            stream._tracker = stream._tracker.restored(snapshot)
        return stream

    def _restart(self, stream: Stream, record: Record, position: Position) -> None:
        if record["start"] is None:
            raise SettingsError(
                f"{self._path} holds no law to restart from, and only the zakai that wrote it "
                f"({self._writer}) can read its working state. Install that again."
            )
        with netcdf.blamed_on(self._path), np.errstate(all="ignore"):
            origin, steps = {"start": record["start"]}, [Step(*step) for step in record["steps"]]
            tracker = Restarted(stream._filter, stream._model, position.lag, origin)
        if position.rows:  # an empty row stands for the start, so that smoothing can reach it
            t, u = position.last_time, position.input
            first = steps[0] if steps else Step(t, t, 0.0, u, None, position.rows)
            u = None if first.u is None else np.ravel(first.u)
            steps.insert(0, Step(first.start, first.start, 0.0, u, None, first.row - 1))
        stream._tracker = tracker
        with warnings.catch_warnings():  # these rows gave their warnings when they came
            warnings.simplefilter("ignore", ToleranceWarning)
            tracker.replay(steps)
            error = None
            if self.error:
                error = np.maximum(astuple(self.error), self._departure(stream, record)).tolist()
        tracker.count_from(self.loglik, error, self.converged)
        if self.converged and not stream.converged:
            warnings.warn(
                f"{self._path} was written by another version, so it restarts from a stored law. "
                f"That leaves {stream.error}, which is over the tolerance.",
                ToleranceWarning,
                stacklevel=4,
            )

    def _departure(self, stream: Stream, record: Record) -> tuple[float, float, float]:
        """The errors that a restart has left, as far as the stored posterior shows them."""
        off = sum(p[0] * p[1].get("off", 0.0) for parts in record["start"] for p in parts if p)
        if record["posterior"] is None:
            return 0.0, off, 0.0
        now, then = stream.posterior, self.posterior
        shift = np.abs(stream._model._domain.offset(now.mean, then.mean))
        gaps = np.maximum(shift, np.abs(now.sd - then.sd)) / np.where(then.sd > 0, then.sd, np.inf)
        return float(np.nan_to_num(gaps).max()), off, 0.0

"""A result's file, and the result that it gives back."""

from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from zakai.distributions import Distribution
from zakai.errors import SettingsError
from zakai.io.store import labels as row_names
from zakai.io.store import netcdf, tables
from zakai.io.store.describe import describe
from zakai.io.store.forms import domain_form, domain_of, law_of
from zakai.io.store.grid_extent import grid_extent
from zakai.io.store.marks import marks_of
from zakai.io.store.outline import Outline, no_filter, slack_for, verdict_of
from zakai.io.store.records import Record, Records, RecordWriter, write_record
from zakai.io.store.settings import filter_from, settings_text
from zakai.io.store.sketched import Sketched
from zakai.results import Result
from zakai.results.export import Readings
from zakai.results.unnormalised import Unnormalised
from zakai_grids.arrays import Array


def save(
    result: Result, path: str | Path, labels: Any, progress: Callable[[int, int], None] | None
) -> None:
    index, count = row_names.row_labels(result, labels), len(result.times)
    domain, slack = result.model._domain, slack_for(result._filter, result.error)
    with netcdf.writing(path, netcdf.RESULT) as (file, draft):
        file.attrs.update(tables.attributes(result))
        if index is None:
            _write(file, "time", ("time",), result.times)
        else:
            values, attributes = row_names.encoded(index)
            _write(file, "time", ("time",), values).attrs.update(attributes)
            _write(file, "clock", ("time",), result.times)
        for axis in ("state", "other_state"):
            _write(file, axis, (axis,), np.array(result.names, dtype=object))
        for name, (axes, values) in tables.variables(result).items():
            variable = _write(file, name, axes, values)
            variable.attrs.update({} if index is None else {"coordinates": "clock"})
        write_record(file, "run", _run_record(result))
        writer = RecordWriter(file, "posteriors", draft.check)
        for k in range(count):
            if isinstance(result, StoredResult):
                writer.append(result._forms[k])
            else:
                form, grid = describe(result.posterior(k), domain, slack), grid_extent(result, k)
                writer.append(form | {"grid": grid and grid._asdict()})
            if progress:
                progress(k + 1, count)
        writer.flush()


def _write(file: Any, name: str, axes: tuple[str, ...], values: Array) -> Any:
    import h5py

    for axis, length in zip(axes, values.shape, strict=True):
        if axis not in file.dimensions:
            file.dimensions[axis] = length
    if values.dtype != object:
        return file.create_variable(name, axes, data=values, **netcdf.PACKED)
    for text in values:
        if "\0" in text or text.encode(errors="replace").decode() != text:
            raise SettingsError(f"NetCDF cannot hold the name {text!r}: remove its odd character.")
    return file.create_variable(name, axes, h5py.string_dtype(), data=values)


def _run_record(result: Result) -> Record:
    by_row, readings = tables.row_fields(result), result._readings
    if isinstance(result, StoredResult):
        marks = result._marks
    else:
        series = result._series
        last = len(series) - 1 - int(np.argmax(series.seen[::-1]))
        row = int(np.searchsorted(result._steps, last))
        marks = marks_of(result.model, result.posterior(row), series.step(last))
    return {
        "t0": readings.t0,
        "inputs": readings.inputs,
        "domain": domain_form(result.model._domain),
        "model": marks,
        "row_fields": list(by_row),
        "fields": {k: v for k, v in tables.other_fields(result).items() if k not in by_row},
    }


class StoredResult(Result):
    """What was stored is answered from the file. For the rest the filter is run again, once."""

    def __init__(self, file: Any, path: str | Path) -> None:
        stored, run = file.variables, Records(file.groups["run"])[0]
        self._path, self._marks = path, run["model"]
        self._forms = Records(file.groups["posteriors"])
        self.names = tuple(stored["state"][:].tolist())
        self.model: Any = Outline(self.names, domain_of(run["domain"]), path)
        self.times = stored["clock" if "clock" in stored else "time"][:]
        if "clock" in stored:
            self.labels = row_names.decoded(stored["time"][:], stored["time"].attrs)
        self.mean, self.sd, self.cov = (stored[name][:] for name in ("mean", "sd", "cov"))
        self.loglik, self._smoothed = float(file.attrs["loglik"]), bool(file.attrs["smoothed"])
        self.error, self.converged = verdict_of(file.attrs)
        self._filter_text = str(file.attrs["filter"])
        self._filter = filter_from(self._filter_text)
        self._readings = Readings(stored["y"][:], run["t0"], run["inputs"])
        for name, value in (run["fields"] | {n: stored[n][:] for n in run["row_fields"]}).items():
            if not name.startswith("_") and not callable(getattr(self, name, None)):
                setattr(self, name, value)
        if len(self._forms) != len(self.times):
            raise ValueError(f"it has {len(self._forms)} posteriors for {len(self.times)} rows")

    def posterior(self, k: int) -> Distribution:
        row = self._row(k)
        with netcdf.blamed_on(self._path), np.errstate(all="ignore"):
            law = law_of(self._forms[row])
        is_sketch = any(isinstance(part, Sketched) for _, part in law._components())
        return super().posterior(k) if is_sketch and self._can_repeat else law

    @property
    def _can_repeat(self) -> bool:
        return self._filter is not None and not isinstance(self.model, Outline)

    def unnormalised(self, k: int) -> Unnormalised:
        if self._smoothed or self.logliks is None:
            return super().unnormalised(k)
        return Unnormalised(self.posterior(k), float(self.logliks[k]))

    @cached_property
    def _repeated(self) -> Result:
        if self._filter_text == settings_text(None):
            raise SettingsError(
                f"{self._path} holds a forecast, without the data that came before it. Ask the "
                "result that it was made from."
            )
        if isinstance(self.model, Outline):
            raise self.model.absence()
        if self._filter is None:
            raise no_filter(self._path)
        y, t0, inputs = self._readings
        solve = self._filter.smooth if self._smoothed else self._filter.run
        return solve(self.model, y, self.times, t0, inputs)

    def __getattr__(self, name: str) -> Any:
        if name in ("_history", "_series", "_steps"):
            return getattr(self._repeated, name)
        raise AttributeError(f"A result has no attribute {name!r}.")

"""`zakai filter`: check everything, run the filter, print a summary and write the files."""

import re
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

import numpy as np

import zakai
from zakai.cli.arguments import parser
from zakai.cli.data import Data, load_data
from zakai.cli.models import load_model
from zakai.cli.progress import progress_bar
from zakai.errors import SettingsError, ToleranceWarning, ZakaiError
from zakai.filters.base import Filter
from zakai.io import check_writable, replacing, write_csv
from zakai.results import Result

_DONE, _BAD_INPUT, _TOLERANCE_NOT_MET, _INTERRUPTED = 0, 2, 3, 130


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    options, data = parser().parse_args(arguments), None
    try:
        _check_outputs(options)
        method, model = _method(options), load_model(options.model)
        data = load_data(options, model)
        solve = method.smooth if options.smooth else method.run
        with warnings.catch_warnings(record=True) as caught, progress_bar("filtering") as progress:
            warnings.simplefilter("always", ToleranceWarning)
            result = solve(model, data.y, data.times, data.t0, data.inputs, progress=progress)
        for message in dict.fromkeys(str(warning.message) for warning in caught):
            print(f"zakai: warning: {_with_lines(message, data)}", file=sys.stderr)
        written = _write(result, data, options)
        print(_summary(result, data, written))
    except ZakaiError as error:
        print(f"zakai: error: {_with_lines(str(error), data)}", file=sys.stderr)
        return _BAD_INPUT
    except KeyboardInterrupt:
        print("zakai: interrupted", file=sys.stderr)
        return _INTERRUPTED
    return _DONE if result.converged else _TOLERANCE_NOT_MET


def _method(options: Namespace) -> Filter:
    if options.method == "kalman":
        return zakai.KalmanFilter()
    return zakai.GridFilter() if options.tol is None else zakai.GridFilter(tol=options.tol)


def _check_outputs(options: Namespace) -> None:
    sources = [options.data, options.model, options.model.rpartition(":")[0]]
    kinds = {"--out": (options.out, [".csv"]), "--plot": (options.plot, [".png", ".svg", ".pdf"])}
    for flag, (name, suffixes) in kinds.items():
        if name is None:
            continue
        if Path(name).suffix.lower() not in suffixes:
            raise SettingsError(f"{flag} names a {' or '.join(suffixes)} file; got {name!r}.")
        check_writable(name)
        for source in map(Path, filter(None, sources)):
            if source.is_file() and Path(name).exists() and source.samefile(name):
                raise SettingsError(f"{flag} would overwrite the input {source}. Rename it.")


def _write(result: Result, data: Data, options: Namespace) -> list[str]:
    if options.out:
        with progress_bar("writing") as progress:
            write_csv(result, options.out, data.labels, progress)
    if options.plot:
        title = "Smoothed posterior" if options.smooth else "Filtered posterior"
        figure = result.plot(times=data.dates, xlabel=options.time or "time", title=title)
        with replacing(options.plot) as draft:
            figure.savefig(draft, format=Path(options.plot).suffix[1:].lower())
    return [name for name in (options.out, options.plot) if name]


def _summary(result: Result, data: Data, written: list[str]) -> str:
    first, last = (data.labels[k] if data.labels else f"{result.times[k]:.12g}" for k in (0, -1))
    missing = int(np.isnan(data.y).reshape(len(data.y), -1).all(axis=1).sum())
    lines = [
        ("data", data.description),
        ("rows", f"{len(data.y):,} from {first} to {last}, {missing:,} empty"),
        ("log-likelihood", f"{result.loglik:.10f}"),
    ]
    for name, mean, sd in zip(result.names, result.mean[-1], result.sd[-1], strict=True):
        lines.append((f"last {name}", f"{mean:.10g} (sd {sd:.6g})"))
    if error := result.error:
        sizes = f"mean {error.mean:.1e} sd, density {error.density:.1e}, "
        lines.append(("estimated error", f"{sizes}log-likelihood {error.loglik:.1e}"))
    lines.append(("converged", "yes" if result.converged else "no"))
    lines += [("wrote", name) for name in written]
    width = max(len(label) for label, _ in lines)
    return "\n".join(f"{label:<{width}}  {value}" for label, value in lines)


def _with_lines(message: str, data: Data | None) -> str:
    """Filters count rows from zero; a user looks for a line of the file."""
    if data is None or (table := data.table) is None:
        return message

    def locate(match: re.Match[str]) -> str:
        row = int(match[1])
        return f"line {table.lines[row]} of {table.path}" if row < len(table.lines) else match[0]

    return re.sub(r"\brow (\d+)\b", locate, message)

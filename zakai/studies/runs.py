"""Many independent runs: in this process, on an executor or on a Dask cluster."""

import os
import pickle
import sys
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, ThreadPoolExecutor, wait
from contextlib import ExitStack, closing
from typing import Any

from zakai.errors import SettingsError, ZakaiError
from zakai.studies.checkpoint import Checkpoint

Finished = Generator[tuple[int, Any], None, None]


def run_all(
    function: Callable[[Any], Any],
    tasks: Iterable[Any],
    *,
    executor: Any = None,
    progress: bool | Callable[[int, int], None] = False,
    checkpoint: str | os.PathLike[str] | None = None,
    study: object = None,
    is_enough: Callable[[int], bool] = lambda done: False,
) -> list[Any]:
    """`function(task)` for each task, in the tasks' order.

    `executor` is any `concurrent.futures` executor or a Dask client. A task must carry its own
    seed, so that it gives the same numbers wherever it runs. `progress` draws a bar, or is called
    with (runs done, runs in all). Each result goes to the file `checkpoint` as it arrives, and a
    later call with the same tasks and `study`, which holds the user's arguments, repeats one to
    confirm it and runs only the rest. Results must then be plain data: numbers, strings, None,
    arrays, and lists, tuples and dicts of these. Once the number done `is_enough`, the rest are
    left out.
    """
    tasks = list(tasks)
    executor = _as_executor(executor)
    with ExitStack() as stack:

        def run(positions: list[int]) -> Finished:
            chosen = {i: tasks[i] for i in positions}
            if executor is None:
                return ((i, function(task)) for i, task in chosen.items())
            return stack.enter_context(closing(_on_executor(function, chosen, executor)))

        results: dict[int, Any] = {}
        store = None
        if checkpoint is not None:
            store = stack.enter_context(Checkpoint(checkpoint, study, tasks, run))
            results.update(store.finished)
        report = _reporter(progress, len(results), len(tasks), stack)
        for i, result in run([i for i in range(len(tasks)) if i not in results]):
            results[i] = result
            if store:
                store.add(i, result)
            report(len(results), len(tasks))
            if is_enough(len(results)):
                break
    return [results[i] for i in sorted(results)]


def _as_executor(executor: Any) -> Any:
    if hasattr(executor, "get_executor"):
        # Left to itself, Dask would reuse the results of earlier calls that look the same.
        return executor.get_executor(pure=False)
    if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
        raise SettingsError(
            "executor is a concurrent.futures executor, such as ProcessPoolExecutor(4), or a "
            f"Dask client; got {executor!r}."
        )
    return executor


def _on_executor(function: Callable[[Any], Any], tasks: dict[int, Any], executor: Any) -> Finished:
    """Results as they arrive. After a failure, runs under way still count, except on Dask."""
    futures: dict[Any, int] = {}
    failure: BaseException | None = None
    try:
        if isinstance(executor, ThreadPoolExecutor):
            for i, task in tasks.items():
                futures[executor.submit(function, task)] = i
        else:
            packed = _packed(function)
            for i, task in tasks.items():
                futures[executor.submit(_unpack_and_run, packed, _packed(task))] = i
        while futures:
            for future in wait(futures, return_when=FIRST_COMPLETED).done:
                i = futures.pop(future)
                if future.exception() is None:
                    result = future.result()
                    yield i, result.unpacked() if isinstance(result, _Parcel) else result
                elif failure is None:
                    failure = future.exception()
            if failure is not None:
                futures = {future: i for future, i in futures.items() if not future.cancel()}
        if type(failure).__name__ == "KilledWorker":  # by name, since Dask is an extra
            raise ZakaiError(
                "Dask gave up a run, after the workers that tried it died. It may need more memory "
                "than they have. With checkpoint=..., finished runs are not repeated."
            ) from failure
        if failure is not None:
            raise failure
    except BrokenExecutor as error:
        raise ZakaiError(
            "A worker died, and its executor takes no more runs. It may have run out of memory. "
            "Start a new executor; with checkpoint=..., finished runs are not repeated."
        ) from error
    finally:
        for future in futures:
            future.cancel()


class _Parcel:
    """A value on its way to or from a worker. Plain pickle would refuse the lambdas in a model."""

    def __init__(self, value: Any) -> None:
        import cloudpickle

        self.contents = cloudpickle.dumps(value)

    def unpacked(self) -> Any:
        return pickle.loads(self.contents)


def _packed(value: Any) -> _Parcel:
    try:
        return _Parcel(value)
    except (pickle.PicklingError, TypeError) as error:
        raise SettingsError(
            f"The study cannot be sent to another process: {error}. Keep open files and locks out "
            "of the model's functions, or use a ThreadPoolExecutor."
        ) from error


def _unpack_and_run(function: _Parcel, task: _Parcel) -> _Parcel:
    return _packed(function.unpacked()(task.unpacked()))


def _reporter(progress: Any, done: int, total: int, stack: ExitStack) -> Callable[[int, int], Any]:
    if callable(progress):
        return progress
    if not progress:
        return lambda done, total: None
    from tqdm import tqdm

    bar = stack.enter_context(tqdm(total=total, initial=done, unit="run", file=sys.stderr))
    return lambda done, total: bar.update(done - bar.n)

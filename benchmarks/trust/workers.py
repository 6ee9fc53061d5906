"""Examine many problems in worker processes, which can be stopped when they overrun."""

import multiprocessing
import os
import time
from collections import deque
from collections.abc import Iterator, Sequence
from multiprocessing.connection import Connection, wait
from unittest.mock import patch

from benchmarks.trust.examiner import Outcome, Solver, examine, grid_filter
from benchmarks.trust.suites import problem

_THREAD_SETTINGS = ("OMP", "OPENBLAS", "MKL", "NUMBA")


def examine_all(
    ids: Sequence[str],
    jobs: int = 2,
    limit: float = 60.0,
    smooth: bool = False,
    solver: Solver = grid_filter,
) -> Iterator[Outcome]:
    """Outcomes as they finish. `limit` is in seconds per problem, truth and scoring included."""
    waiting, workers = deque(ids), list[_Worker]()
    try:
        while waiting or any(worker.id for worker in workers):
            while waiting and len(workers) < min(jobs, len(ids)):
                workers.append(_Worker(smooth, solver))
            for worker in workers:
                if waiting and not worker.id:
                    worker.assign(waiting.popleft())
            busy = [worker for worker in workers if worker.id]
            patience = min(worker.since for worker in busy) + limit - time.monotonic()
            wait([worker.pipe for worker in busy], max(patience, 0.0))
            for worker in busy:
                if outcome := worker.collect(limit):
                    yield outcome
            workers = [worker for worker in workers if not worker.pipe.closed]
    finally:
        for worker in workers:
            worker.stop()


class _Worker:
    def __init__(self, smooth: bool, solver: Solver) -> None:
        context = multiprocessing.get_context("spawn")
        self.pipe, far_end = context.Pipe()
        self.process = context.Process(target=_serve, args=(far_end, smooth, solver), daemon=True)
        # BLAS reads these once, as the new process imports numpy.
        with patch.dict(os.environ, {f"{name}_NUM_THREADS": "1" for name in _THREAD_SETTINGS}):
            self.process.start()
        far_end.close()
        self.pipe.recv()  # so that imports do not count against the first problem
        self.id, self.since = "", 0.0

    def assign(self, id: str) -> None:
        self.id, self.since = id, time.monotonic()
        self.pipe.send(id)

    def collect(self, limit: float) -> Outcome | None:
        """The outcome, if there is one by now."""
        seconds = time.monotonic() - self.since
        if not self.pipe.poll():
            return self._abandon("time-out", seconds) if seconds >= limit else None
        try:
            outcome = self.pipe.recv()
        except (EOFError, ConnectionError):
            self.process.join()
            message = f"The worker died with exit code {self.process.exitcode}."
            return self._abandon("exception", seconds, message)
        self.id = ""
        return outcome

    def stop(self) -> None:
        self.process.kill()
        self.process.join()
        self.pipe.close()

    def _abandon(self, status: str, seconds: float, message: str = "") -> Outcome:
        self.stop()
        return Outcome(self.id, problem(self.id).tol, status, seconds, message=message)


def _serve(pipe: Connection, smooth: bool, solver: Solver) -> None:
    pipe.send("ready")
    while True:
        pipe.send(examine(pipe.recv(), smooth, solver))

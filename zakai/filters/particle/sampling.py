"""What the filters that sample have in common: a size, a seed, and checks of their settings."""

import math
from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, NoReturn

from zakai.distributions import Seed, generator
from zakai.errors import SettingsError
from zakai.filters.base import Filter, Progress
from zakai.filters.loop import Recursion, State
from zakai.filters.particle import memory
from zakai.filters.record import Record
from zakai.filters.stream import Tracker
from zakai.filters.window import Window
from zakai.model import Model, Series
from zakai.results import Result


@dataclass(frozen=True)
class SamplingFilter(Filter):
    n: int
    seed: Seed = None

    def __post_init__(self) -> None:
        require_count("n", self.n)
        generator(self.seed)

    @abstractmethod
    def _recursion(self, model: Model) -> Recursion[Any]:
        """Its steps on `model`, or the refusal of that model."""

    def _width(self, model: Model) -> int:
        """The numbers that a state holds for each particle, besides its weights."""
        return model.dim

    def _run(self, model: Model, series: Series, smooth: bool, progress: Progress) -> Result:
        n, width = int(self.n), self._width(model)
        stride = memory.stride(n, width, len(series))
        memory.require_room(n, width, (len(series) // stride + stride) * (1 + smooth))
        recursion = self._recursion(model)
        return Record(recursion, series, recursion.initial()).run(smooth, progress)

    def _tracker(self, model: Model, lag: int) -> Tracker:
        memory.require_room(int(self.n), self._width(model), lag + 1)
        return Window(self._recursion(model), lag)


class ForwardOnly(Recursion[State]):
    """A method that knows nothing of past states."""

    def look_back(self, *_: Any) -> NoReturn:
        raise SettingsError(
            "This method only looks forward, so it has no smoother, lag or paths. GridFilter has "
            "them, and so has ParticleFilter without limited memory."
        )

    def sample_paths(self, *_: Any) -> NoReturn:
        self.look_back()

    def most_probable_path(self, *_: Any) -> NoReturn:
        self.look_back()

    def require_smoother(self) -> NoReturn:
        self.look_back()


def require_count(name: str, value: Any, optional: bool = False) -> None:
    whole = isinstance(value, Integral) and not isinstance(value, bool) and int(value) > 0
    if not whole and not (optional and value is None):
        raise SettingsError(f"{name} is a positive integer; got {value!r}.")


def require_positive(name: str, value: Any, optional: bool = True) -> None:
    if not (_is_number(value) and 0 < value < math.inf) and not (optional and value is None):
        raise SettingsError(f"{name} is a positive number; got {value!r}.")


def require_share(name: str, value: Any) -> None:
    if not (_is_number(value) and 0 <= value <= 1):
        raise SettingsError(f"{name} is a share, from 0 to 1; got {value!r}.")


def require_choice(name: str, value: Any, choices: Iterable[str | None]) -> None:
    if not isinstance(value, str | None) or value not in choices:
        raise SettingsError(f"{name} is one of {', '.join(map(repr, choices))}; got {value!r}.")


def require_time_step(substeps: Any, time_step: Any) -> None:
    require_count("substeps", substeps, optional=True)
    require_positive("time_step", time_step)
    if substeps is not None and time_step is not None:
        raise SettingsError("substeps and time_step both divide a row's time; give only one.")


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)

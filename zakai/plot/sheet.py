"""One picture of a posterior in the plane of two components."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from zakai.distributions import Distribution
from zakai.errors import SettingsError
from zakai.results import Result
from zakai_grids.arrays import Array

_INK, _MEAN, _TRUTH = "#08306b", "#d9590a", "#1a1a1a"
_SHARES = np.array([0.99, 0.9, 0.5])


class Sheet:
    """The checked settings of `density` and `animate`, which say what they mean."""

    def __init__(
        self,
        result: Result,
        axes: Sequence[int],
        truth: Any,
        limits: Any,
        pixels: int,
        title: str | None,
    ) -> None:
        self.result, self.pixels, self.title = result, pixels, title
        self.axes = _pair(axes, len(result.names))
        if not isinstance(pixels, int | np.integer) or pixels < 2:
            raise SettingsError(f"pixels is a whole number, at least 2; got {pixels!r}.")
        self.truth = _array(truth, result.mean.shape, "truth holds the state at each time")
        self.limits = _array(limits, (2, 2), "limits holds a (low, high) for each of the two axes")
        if self.limits is not None:
            widths = np.diff(self.limits)
            if not np.all(np.isfinite(widths) & (widths > 0)):
                raise SettingsError(f"limits are finite, with low under high; got {limits!r}.")

    def draw(self, pane: Any, k: int) -> None:
        result = self.result
        law = result.posterior(k).marginal(self.axes)
        limits = self._frame(law) if self.limits is None else self.limits
        pane.set_facecolor("#f7fbff")  # the heat map's zero
        if law._has_density:
            _shade(pane, law, limits, self.pixels)
        else:  # a known start, or noise of low rank
            pane.plot(*law.sample(2000, seed=0), ".", color=_INK, ms=3, alpha=0.3)
        stop = k % len(result.times) + 1
        self._trail(pane, result.mean[:stop], _MEAN, "o", "mean")
        if self.truth is not None:
            self._trail(pane, self.truth[:stop], _TRUTH, "x", "truth")
        pane.set(xlim=limits[0], ylim=limits[1])
        pane.ticklabel_format(useOffset=False)
        pane.locator_params(nbins=6)
        pane.set_xlabel(result.names[self.axes[0]], parse_math=False)
        pane.set_ylabel(result.names[self.axes[1]], parse_math=False)
        moment = f"time {result.times[k]:g}"
        title = f"{self.title}\n{moment}" if self.title else moment
        pane.set_title(title, loc="left", parse_math=False)
        pane.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, borderpad=0)

    def _frame(self, law: Distribution) -> Array:
        """Nearly all of each marginal, and the whole of a circle."""
        domain, limits = self.result.model._domain.part(self.axes), np.empty((2, 2))
        for i, walls in enumerate(zip(domain.low, domain.high, strict=True)):
            if domain.periods[i]:
                limits[i] = walls
                continue
            low, high = law.marginal(i).quantile([0.001, 0.999])
            margin = 0.15 * (high - low) or 0.05 * abs(high) or 1.0
            limits[i] = np.clip([low - margin, high + margin], *walls)
        return limits

    def _trail(self, pane: Any, path: Array, colour: str, marker: str, label: str) -> None:
        domain = self.result.model._domain.part(self.axes)
        points = domain.wrap(path[:, self.axes].T)
        halves = np.array([[period or np.inf] for period in domain.periods]) / 2
        seams = np.flatnonzero((np.abs(np.diff(points)) > halves).any(axis=0)) + 1
        pane.plot(*np.insert(points, seams, np.nan, axis=1), color=colour, lw=0.7, alpha=0.6)
        pane.plot(*points[:, -1:], marker, color=colour, ms=6, label=label)


def _shade(pane: Any, law: Distribution, limits: Array, pixels: int) -> None:
    across, up = (low + (np.arange(pixels) + 0.5) * (high - low) / pixels for low, high in limits)
    heights = np.nan_to_num(law.pdf(np.array(np.meshgrid(across, up))), posinf=0.0)
    peak = heights.max()
    pane.imshow(
        heights,
        cmap="Blues",
        vmin=0,
        vmax=1.2 * peak or 1.0,
        extent=limits.ravel(),
        origin="lower",
        aspect="auto",
        interpolation="bilinear",
    )
    falling = np.sort(heights, axis=None)[::-1]
    levels = np.unique(falling[np.searchsorted(np.cumsum(falling), _SHARES * falling.sum())])
    levels = levels[(levels > heights.min()) & (levels < peak)]
    if len(levels):
        pane.contour(across, up, heights, levels, colors=_INK, linewidths=0.5)


def _pair(axes: Sequence[int], dim: int) -> list[int]:
    if dim < 2:
        raise SettingsError("The state has one component, so it has no plane: use result.plot().")
    pair = np.asarray(axes)
    is_valid = pair.shape == (2,) and pair.dtype.kind in "iu" and all(-dim <= i < dim for i in pair)
    if not is_valid or pair[0] % dim == pair[1] % dim:
        raise SettingsError(f"axes is two different components, from 0 to {dim - 1}; got {axes!r}.")
    return (pair % dim).tolist()


def _array(values: Any, shape: tuple[int, ...], meaning: str) -> Array | None:
    if values is None:
        return None
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise SettingsError(f"{meaning}: numbers of shape {shape}.") from error
    if array.shape != shape:
        raise SettingsError(f"{meaning}: shape {shape}; got {array.shape}.")
    return array

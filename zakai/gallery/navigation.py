"""Terrain-aided navigation over the hills near Jacksboro, Tennessee, in metres and seconds.

The map is not ours to ship, so it is read from matplotlib's sample data.
"""

from functools import cache

import numpy as np

from zakai.distributions import Gaussian
from zakai.errors import DataError
from zakai.gallery.tracking import NAMES
from zakai.model import Diffusion, Model, Sensor
from zakai_grids.arrays import Array

_SPACING = 74.6, 92.5  # 1/1200 of a degree there, to the east and to the north
_START = 12_000.0, 14_000.0
_DEGREE = 5  # a grid converges only as fast as the likelihood is smooth


def terrain(start_sd: float = 300.0, sigma: float = 5.0, noise_sd: float = 15.0) -> Model:
    """An aircraft that reads the ground's height. Each row of `inputs` is its measured velocity."""
    return Model(
        prior=Gaussian(_START, start_sd**2),
        signal=Diffusion(_reckon, sigma),
        observation=Sensor(elevation, Gaussian(0.0, noise_sd**2)),
        names=NAMES[:2],
    )


def terrain_4d(start_sd: float = 300.0, sigma: float = 0.2, noise_sd: float = 15.0) -> Model:
    """The same, when the measured velocity is off by an unknown wind that wanders by `sigma`."""
    return Model(
        prior=Gaussian([*_START, 0.0, 0.0], [start_sd**2, start_sd**2, 3.0**2, 3.0**2]),
        signal=Diffusion(_reckon_in_wind, [0.0, 0.0, sigma, sigma]),
        observation=Sensor(elevation, Gaussian(0.0, noise_sd**2)),
        names=[*NAMES[:2], "east_wind", "north_wind"],
    )


def elevation(x: Array) -> Array:
    """The height at x[0] metres east and x[1] north of the map's south-west corner.

    It is a quintic spline through the survey, mirrored at the edges so that it stays smooth.
    """
    from scipy.ndimage import map_coordinates

    cells = [np.asarray(x[axis]) / _SPACING[axis] for axis in (0, 1)]
    return map_coordinates(_spline(), cells, order=_DEGREE, mode="mirror", prefilter=False)


@cache
def _spline() -> Array:
    from matplotlib.cbook import get_sample_data
    from scipy.ndimage import spline_filter

    path = str(get_sample_data("jacksboro_fault_dem.npz", asfileobj=False))
    try:
        with np.load(path) as survey:
            heights = survey["elevation"].astype(float)
    except OSError as error:
        raise DataError(
            f"The terrain map is part of matplotlib's sample data, but {path} cannot be read. "
            "Some systems package that data separately; matplotlib from pip includes it."
        ) from error
    return spline_filter(heights[::-1].T, order=_DEGREE, mode="mirror")  # its first row is north


def _reckon(x: Array, u: Array) -> list[Array]:
    return [u[0], u[1]]


def _reckon_in_wind(x: Array, u: Array) -> list[Array | float]:
    return [u[0] + x[2], u[1] + x[3], 0.0, 0.0]

"""Nonlinear filtering on adaptive grids: the true posterior, to a tolerance that you name."""

from zakai.distributions import Gaussian, Mixture, Point
from zakai.errors import DataError, ModelError, SettingsError, ToleranceWarning, ZakaiError
from zakai.filters.grid import Grid, GridFilter
from zakai.filters.kalman import KalmanFilter
from zakai.filters.particle import ParticleFilter
from zakai.model import (
    Absorbing,
    Continuous,
    Counts,
    Diffusion,
    Likelihood,
    Map,
    Model,
    Periodic,
    Sensor,
    Transition,
)

__version__ = "0.1.0"

__all__ = [
    "Absorbing",
    "Continuous",
    "Counts",
    "DataError",
    "Diffusion",
    "Gaussian",
    "Grid",
    "GridFilter",
    "KalmanFilter",
    "Likelihood",
    "Map",
    "Mixture",
    "Model",
    "ModelError",
    "ParticleFilter",
    "Periodic",
    "Point",
    "Sensor",
    "SettingsError",
    "ToleranceWarning",
    "Transition",
    "ZakaiError",
]

"""The exact filter for linear Gaussian models."""

from zakai.filters.kalman.filter import KalmanFilter

__all__ = ["KalmanFilter"]

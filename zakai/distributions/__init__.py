"""Probability distributions: priors, noises and posteriors share one interface."""

from zakai.distributions.base import Distribution, Seed, generator
from zakai.distributions.circles import OnCircles
from zakai.distributions.convert import DistributionLike, as_distribution
from zakai.distributions.gaussian import Gaussian, Point
from zakai.distributions.independent import Independent
from zakai.distributions.mixture import Mixture
from zakai.distributions.wrapped import Wrapped, wrap_law

__all__ = [
    "Distribution",
    "DistributionLike",
    "Gaussian",
    "Independent",
    "Mixture",
    "OnCircles",
    "Point",
    "Seed",
    "Wrapped",
    "as_distribution",
    "generator",
    "wrap_law",
]

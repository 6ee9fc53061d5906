"""Ready-made models, and the real data that they were set up for."""

from zakai.gallery.datasets import load, observations
from zakai.gallery.models import MODELS, coal, nile, short_rate, volatility, wind

__all__ = ["MODELS", "coal", "load", "nile", "observations", "short_rate", "volatility", "wind"]

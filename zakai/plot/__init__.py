"""Pictures of results."""

from zakai.plot.fan import fan_chart
from zakai.plot.plane import animate, density

__all__ = ["animate", "density", "fan_chart"]

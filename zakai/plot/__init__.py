"""Pictures of results."""

from zakai.plot.fan import fan_chart

__all__ = ["fan_chart"]

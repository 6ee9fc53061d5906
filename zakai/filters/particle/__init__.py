"""The bootstrap particle filter."""

from zakai.filters.particle.filter import ParticleFilter

__all__ = ["ParticleFilter"]

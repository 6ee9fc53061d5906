"""Lattices, quadrature, interpolation and regridding. Nothing here knows about filtering."""

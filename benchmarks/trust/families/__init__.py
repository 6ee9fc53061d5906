"""Generators of random problems: each takes a random generator and returns a `Problem`."""

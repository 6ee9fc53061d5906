"""Races against the NumPy loop that a user would write, handed the smallest grid that will do."""

"""Measuring how fast an error falls."""

import numpy as np


def assert_order(errors, order, cap, slack=0.5):
    """`errors` at spacings that halve fall at least at `order`, to under `cap`."""
    measured = -np.diff(np.log2(errors))
    assert measured.min() > order - slack, (errors, measured)
    assert errors[-1] < cap, errors

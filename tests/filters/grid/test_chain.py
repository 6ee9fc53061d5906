"""The forward and backward passes, against a sum over every path."""

from itertools import product

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from zakai.filters.grid.chain import BackwardPass, ForwardPass


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(0, 10_000), st.integers(1, 4))
def test_the_passes_sum_over_all_paths(seed, steps):
    rng = np.random.default_rng(seed)
    moves, likelihoods = rng.random((steps, 3, 3)), rng.random((steps, 3))
    start, rows = rng.dirichlet(np.ones(3)), np.arange(steps)
    paths = np.array(list(product(range(3), repeat=steps + 1)))
    factors = moves[rows, paths[:, 1:], paths[:, :-1]] * likelihoods[rows, paths[:, 1:]]
    weights = start[paths[:, 0]] * factors.prod(axis=1)
    smoothed = np.array([np.bincount(states, weights) for states in paths.T]) / weights.sum()

    forward = ForwardPass(moves.__getitem__, likelihoods, start)
    backward = BackwardPass(forward, np.ones(3))
    assert_allclose(forward.evidence.prod(), weights.sum())
    assert_allclose(backward.smoothed, smoothed)
    assert_allclose(backward.pulls * forward.predicted, smoothed[1:])


@np.errstate(invalid="ignore")
def test_evidence_that_would_underflow_between_rescalings_is_kept():
    forward = ForwardPass(lambda _: np.eye(2), np.full((100, 2), 1e-40), np.array([0.3, 0.7]))
    assert_allclose(forward.evidence, 1e-40)
    assert_allclose(forward.masses[-1], [0.3, 0.7])

"""A bootstrap particle filter in bare NumPy, written for speed."""

import numpy as np

from benchmarks.tracking.target import Target
from benchmarks.trust.records import Array


def bootstrap_means(target: Target, y: Array, count: int, seed: int = 1) -> Array:
    """The posterior means. It resamples systematically, once half the particles are wasted."""
    rng = np.random.Generator(np.random.SFC64(seed))  # NumPy's fastest
    shares, centres, covs = target.prior
    dim = centres.shape[1]
    # States above their noise, so that a prediction is one product with no temporary array.
    stack, x = np.empty((2 * dim, count)), np.empty((dim, count))
    step = np.hstack([target.flow, np.linalg.cholesky(target.noise)])
    edges = np.round(count * np.cumsum([0, *shares])).astype(int)
    for first, stop, centre, cov in zip(edges[:-1], edges[1:], centres, covs, strict=True):
        draws = rng.standard_normal((dim, stop - first))
        stack[:dim, first:stop] = centre[:, None] + np.linalg.cholesky(cov) @ draws
    weights, means = np.ones(count), np.empty((len(y), dim))
    for k, reading in enumerate(y):
        rng.standard_normal(out=stack[dim:])
        np.matmul(step, stack, out=x)
        weights *= np.exp(target.log_likelihood(reading, x))
        weights /= weights.sum()
        means[k] = x @ weights
        if weights @ weights > 2 / count:
            ends = (count * np.cumsum(weights[:-1]) + rng.random()).astype(np.intp)
            parents = np.cumsum(np.bincount(ends, minlength=count)[:count])
            np.take(x, parents, axis=1, out=stack[:dim], mode="clip")
            weights.fill(1.0)
        else:
            stack[:dim] = x
    return means

"""Truth for linear models, with no recursion: condition the joint law of all states and data."""

import numpy as np
from scipy import stats
from scipy.linalg import block_diag


def condition(mean, cov, moves, readings, y):
    """Means, covariances and log-likelihood given every finite entry of `y`, and the joint cov.

    `moves[k]` is (F, c, Q) into row k, and `readings[k]` is (H, e, R).
    """
    d, count = len(mean), len(moves)
    shocks = block_diag(cov, *[noise for _, _, noise in moves])
    loading, centre, loadings, centres = np.eye(d, len(shocks)), mean, [], []
    for k, (flow, shift, _) in enumerate(moves):
        loading = flow @ loading + np.eye(d, len(shocks), (k + 1) * d)
        centre = flow @ centre + shift
        loadings.append(loading)
        centres.append(centre)
    centre, joint = np.hstack(centres), np.vstack(loadings) @ shocks @ np.vstack(loadings).T
    data = np.ravel(y)
    seen = ~np.isnan(data)
    sensor = block_diag(*[h for h, _, _ in readings])[seen]
    expected = sensor @ centre + np.hstack([e for _, e, _ in readings])[seen]
    spread = sensor @ joint @ sensor.T + block_diag(*[r for _, _, r in readings])[seen][:, seen]
    gain = np.linalg.solve(spread, sensor @ joint).T
    centre, joint = centre + gain @ (data[seen] - expected), joint - gain @ sensor @ joint
    blocks = [joint[k * d : (k + 1) * d, k * d : (k + 1) * d] for k in range(count)]
    loglik = stats.multivariate_normal(expected, spread).logpdf(data[seen]) if seen.any() else 0.0
    return centre.reshape(count, d), np.array(blocks), loglik, joint

"""Stand-ins for a filter, which return the truth with a known fault."""

import os
import time
from types import SimpleNamespace

import numpy as np


def planted(case, smooth=False, mean=0.0, density=0.0, loglik=0.0, sd=0.0, converged=True):
    """The truth with errors, in units of the tolerance, while estimating half the tolerance."""
    truth = case.truth(smooth)
    means = truth.mean.copy()
    means[1, -1] += mean * case.tol * truth.sd[1, -1]

    def posterior(k):
        # Mass moves from one half of the points to the other, so that it still sums to one.
        table = truth.table(k)
        masses = table.weights * table.pdf
        left = table.points[0] < table.points[0] @ masses
        tilt = np.where(left, -0.5 / masses[left].sum(), 0.5 / masses[~left].sum())
        return SimpleNamespace(pdf=lambda x: table.pdf * (1 + density * case.tol * tilt))

    return SimpleNamespace(
        mean=means,
        sd=truth.sd * (1 + sd * case.tol),
        loglik=truth.loglik + loglik * case.tol,
        posterior=posterior,
        error=SimpleNamespace(mean=case.tol / 2, density=case.tol / 2, loglik=case.tol / 2),
        converged=converged,
    )


def erratic(case, smooth):
    """Behaves as the number at the end of the problem's id tells it to."""
    number = int(case.id.split("-")[-1])
    if number == 1:
        time.sleep(60)
    if number == 2:
        raise FloatingPointError("planted")
    if number == 3:
        os._exit(7)
    return planted(case, smooth, loglik=5 if number == 4 else 0.05, converged=number != 5)

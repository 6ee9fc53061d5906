"""From whatever the user gave to a `Distribution`."""

from typing import Any

import numpy as np
from scipy import stats

from zakai.distributions.base import Distribution
from zakai.distributions.gaussian import Gaussian
from zakai.distributions.independent import side_by_side
from zakai.distributions.scipy_laws import Multivariate, Univariate, frozen_parameters
from zakai.errors import ModelError

DistributionLike = Any
"""A zakai or `scipy.stats` distribution, or a list of them for independent components."""


def as_distribution(law: DistributionLike, role: str) -> Distribution:
    """Convert `law`; `role` names it in errors."""
    if isinstance(law, Distribution):
        return law
    if isinstance(law, list | tuple) and law:
        return side_by_side([as_distribution(part, role) for part in law])
    if isinstance(law, stats.rv_continuous):
        if law.shapes:
            raise ModelError(f"{role} lacks its parameters: write {law.name}({law.shapes}).")
        law = law()
    family = getattr(law, "dist", None)
    if isinstance(family, stats.rv_continuous):
        return _from_frozen(law, role)
    if isinstance(family, stats.rv_discrete):
        raise ModelError(
            f"{role} is discrete, and a density is needed. For discrete readings use "
            "Likelihood(lambda y, x: dist.logpmf(...)); for a discrete prior, a Mixture of Points."
        )
    kind = type(law).__name__
    if kind == "multivariate_normal_frozen":
        return Gaussian(law.mean, law.cov)
    if kind in ("Normal", "StandardNormal") and hasattr(law, "icdf"):
        return Gaussian(law.mean(), law.variance())
    if hasattr(law, "logpdf") and hasattr(law, "icdf"):
        return Univariate(law)
    if hasattr(law, "logpdf") and hasattr(law, "rvs"):
        return Multivariate(law)
    raise ModelError(
        f"{role} must be a distribution, such as zakai.Gaussian(mean, cov) or "
        f"scipy.stats.norm(mean, sd), or a list of them; got {law!r}."
    )


def _from_frozen(law: Any, role: str) -> Distribution:
    parameters = frozen_parameters(law)
    columns = [np.ravel(column) for column in np.broadcast_arrays(*parameters.values())]
    parts: list[Distribution] = []
    for values in zip(*columns, strict=True):
        own = {name: float(value) for name, value in zip(parameters, values, strict=True)}
        if not own["scale"] >= 0:
            raise ModelError(f"{role} has the scale {own['scale']}; a scale is positive.")
        if law.dist.name == "norm" or (law.dist.name == "t" and np.isinf(own["df"])):
            parts.append(Gaussian(own["loc"], own["scale"] ** 2))
        else:
            parts.append(Univariate(law.dist(**own)))
    return side_by_side(parts)

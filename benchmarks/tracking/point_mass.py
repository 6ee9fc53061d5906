"""Stone Soup's point-mass filter."""

from datetime import datetime, timedelta

import numpy as np
from scipy import stats

from benchmarks.tracking.target import Target
from benchmarks.trust.records import Array


def point_mass_means(target: Target, y: Array, nodes: int, reach: float) -> Array:
    """The posterior means, on `nodes` per axis that span `reach` sds either side of the mean."""
    from stonesoup.functions import grid_creation
    from stonesoup.models.measurement.linear import LinearGaussian
    from stonesoup.models.transition.linear import LinearGaussianTimeInvariantTransitionModel
    from stonesoup.predictor.pointmass import PointMassPredictor
    from stonesoup.types.array import StateVectors
    from stonesoup.types.detection import Detection
    from stonesoup.types.hypothesis import SingleHypothesis
    from stonesoup.types.state import PointMassState
    from stonesoup.updater.pointmass import PointMassUpdater

    if nodes % 2 == 0:
        raise ValueError("Stone Soup centres its kernel on the middle node, so nodes must be odd.")
    dim, prior, time = 2 * target.axes, target.model().prior, datetime(2000, 1, 1)
    counts = np.full(dim, nodes)
    points, spacings, axes, centre, directions = grid_creation(
        prior.mean[:, None], prior.cov, reach, dim, counts
    )
    density = sum(
        weight * stats.multivariate_normal(mean, cov).pdf(points.T)
        for weight, mean, cov in zip(*target.prior, strict=True)
    )
    state = PointMassState(
        state_vector=StateVectors(points),
        weight=density / (np.sum(density) * np.prod(spacings)),
        grid_delta=spacings,
        grid_dim=axes,
        center=centre,
        eigVec=directions,
        Npa=counts,
        timestamp=time,
    )
    motion = LinearGaussianTimeInvariantTransitionModel(
        transition_matrix=target.flow, covariance_matrix=target.noise
    )
    sensor = LinearGaussian(dim, tuple(range(0, dim, 2)), np.eye(target.axes))
    predictor, updater = PointMassPredictor(motion, sFactor=reach), PointMassUpdater(sensor)
    means = []
    for reading in y:
        time += timedelta(seconds=1)
        detection = Detection(reading, timestamp=time, measurement_model=sensor)
        state = updater.update(SingleHypothesis(predictor.predict(state, time), detection))
        means.append(np.ravel(state.mean))
    return np.array(means, dtype=float)

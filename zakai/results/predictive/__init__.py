"""The law of each row of data given the rows before it, from any filter's history."""

from zakai.results.predictive.rows import PredictedObservations, predict_rows

__all__ = ["PredictedObservations", "predict_rows"]

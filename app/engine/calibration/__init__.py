"""Conformal calibration: from a learner's raw quantiles to a distribution with the promised coverage."""

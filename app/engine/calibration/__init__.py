"""Calibration turns raw quantiles into a distribution that keeps its promises."""

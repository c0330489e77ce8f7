"""Specifying, training, versioning and backtesting models."""

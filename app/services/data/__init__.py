"""Datasets, and how their rows become the engine's arrays."""

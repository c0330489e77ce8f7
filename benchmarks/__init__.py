"""Measurements on real and simulated data. docs/benchmarks.md has the results."""

"""Prices against known optima, the paper and a regression for each product."""

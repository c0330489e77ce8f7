"""Models of one period's demand from a table of features."""

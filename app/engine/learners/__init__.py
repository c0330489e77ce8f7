"""Learners turn features into raw quantiles of demand. Each kind is one file."""

"""The order for a single period, its costs and its interval."""

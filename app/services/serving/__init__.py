"""A stored version, ready to answer requests."""

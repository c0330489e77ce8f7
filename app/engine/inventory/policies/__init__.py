"""The policy: when to order, and how much."""

"""A module for each decision, and what they share."""

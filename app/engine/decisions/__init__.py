"""Pure functions of a demand distribution and costs."""

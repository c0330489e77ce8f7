"""The calibrated demand distribution, and what it is made of."""

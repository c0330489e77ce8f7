"""A replenishment as a buyer works through it: what needs attention first, and what lies behind each line."""

"""Purchase orders against known optima, the textbook rule and a plain replenishment."""

"""Demand as a function of price (Harsha, Natarajan and Subramanian), and the search for the best price."""

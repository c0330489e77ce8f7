"""Learners whose demand is smooth in price (Harsha, Natarajan and Subramanian), and their bootstrap."""

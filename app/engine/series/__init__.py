"""Many items over time: one model for all of them, which builds its own features."""

"""Keeping a model good after training: adaptation, the monitor and schedules."""

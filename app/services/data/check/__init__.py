"""The check of a series' history: what its rows mean, beyond what each cell says."""

"""Durable background work: the queue and the worker that drains it."""

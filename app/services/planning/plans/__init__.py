"""Stored plans: drafted from a replenishment, edited line by line, and approved supplier by supplier."""

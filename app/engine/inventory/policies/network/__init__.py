"""Warehouses and their stores, and kits and their parts."""

"""Warehouses and their stores, kits and their parts, and totals."""

"""Replenishment as the import files of ERP systems."""

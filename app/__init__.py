"""Fractile: how much to stock, and how far to trust the answer."""

"""Fractile: how much to stock and what to charge, and how far to trust the answer."""

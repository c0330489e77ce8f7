"""Use cases, with the shapes of their requests and replies."""

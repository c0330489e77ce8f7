"""Routes by resource. Each parses, calls one function, and answers."""

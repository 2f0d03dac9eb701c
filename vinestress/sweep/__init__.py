"""Plan the work of a sweep, and compute one piece of it."""

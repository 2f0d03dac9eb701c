"""Models of one series."""

"""Analyses of a panel, a fitted model or a cube."""

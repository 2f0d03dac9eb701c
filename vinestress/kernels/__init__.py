"""Compiled numerical loops, which know nothing of finance."""

"""The stored cube: its schema, writing and reading."""

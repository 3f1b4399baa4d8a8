"""Closed forms for the reward that a small chain without repair accumulates. Only `markings` works without SymPy."""

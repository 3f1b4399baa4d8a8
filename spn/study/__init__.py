"""Whole runs: a model with its params and service layer, solved or checked."""

"""Dependability and performability of layered stochastic Petri nets."""

"""Means of rewards at a time and over a time."""

from spn.solvers.transient.means import Question, transient_means

__all__ = ["Question", "transient_means"]

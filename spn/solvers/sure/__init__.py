"""Bounds on the probability that a semi-Markov model enters a death state in time, after White (see Butler 1986)."""

from spn.solvers.sure.bounds import Bounds, Share, failure_bounds
from spn.solvers.sure.model import Exponentials, Recoveries, SemiMarkov

__all__ = ["Bounds", "Exponentials", "Recoveries", "SemiMarkov", "Share", "failure_bounds"]

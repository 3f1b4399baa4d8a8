"""The distribution of the reward that a chain accumulates."""

from spn.solvers.distribution.tails import Tails, reward_distribution

__all__ = ["Tails", "reward_distribution"]

"""The distribution of the reward that a chain accumulates."""

from spn.solvers.distribution.law import Tails, bands, resting_on
from spn.solvers.distribution.mission import RewardByTime
from spn.solvers.distribution.until import RewardUntil
from spn.solvers.distribution.variance import variance_by_time, variance_until

__all__ = ["RewardByTime", "RewardUntil", "Tails", "bands", "resting_on", "variance_by_time", "variance_until"]

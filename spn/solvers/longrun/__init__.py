"""Long-run means and absorption. Each reduces to long-run means of irreducible chains."""

from spn.solvers.longrun.absorption import may_miss, reach_probability, reward_until
from spn.solvers.longrun.limit import LongRun

__all__ = ["LongRun", "may_miss", "reach_probability", "reward_until"]

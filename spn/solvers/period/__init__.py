"""The reward earned in the n-th stay in a set of states (Rubino and Sericola 1989)."""

from spn.solvers.period.entries import Entry, cut_chance, entries
from spn.solvers.period.inversion import stay_tails
from spn.solvers.period.kernel import Kernel

__all__ = ["Entry", "Kernel", "cut_chance", "entries", "stay_tails"]

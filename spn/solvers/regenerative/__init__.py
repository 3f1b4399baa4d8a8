"""Processes with general delays that start afresh together: Markov regenerative and semi-Markov ones."""

from spn.solvers.regenerative.phase import Phase, long_run_phases, phase_until
from spn.solvers.regenerative.process import Process
from spn.solvers.regenerative.race import Race
from spn.solvers.regenerative.rates import GRADES, NEGLIGIBLE, FiringRates

__all__ = ["GRADES", "NEGLIGIBLE", "FiringRates", "Phase", "Process", "Race", "long_run_phases", "phase_until"]

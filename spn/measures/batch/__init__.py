"""Measures at many values of some params at once, from a net that has those params as symbols.

Arrays have a column for each draw, and the first is for the symbols' own values. A figure is NaN wherever the net is
not that of the first column, or digits are lost. `LimitError` says that a whole measure is for the general solvers.
"""

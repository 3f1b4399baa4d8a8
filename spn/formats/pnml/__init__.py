"""The Petri Net Markup Language, with the timing that PIPE, Storm, pm4py and ProM add to it."""

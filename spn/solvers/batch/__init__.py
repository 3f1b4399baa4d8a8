"""Many small Markov chains that have the same arcs and differ in their rates, solved at once."""

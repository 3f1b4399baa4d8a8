"""One function for each kind of measure: it reads the chain, calls a solver and shapes the result."""

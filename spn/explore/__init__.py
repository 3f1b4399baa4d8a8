"""From a net to its Markov chain: reachability, vanishing markings and truncation."""

"""Parts, replicas and the three layers, flattened into one net."""

"""The net, its modes and its chain, in Graphviz's DOT language."""

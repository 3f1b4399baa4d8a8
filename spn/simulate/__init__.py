"""Discrete-event simulation of the flat net: independent runs, and confidence intervals from them."""

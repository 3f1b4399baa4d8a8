"""Derivatives of means along a change of the rates, the initial vector and the reward."""

"""Expressions: the grammar, units, resolved trees and their evaluation."""

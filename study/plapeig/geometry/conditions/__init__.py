"""Dirichlet sets, Robin parts, weights and data, from the options."""

from plapeig.geometry.conditions.posing import Conditions

__all__ = ["Conditions"]

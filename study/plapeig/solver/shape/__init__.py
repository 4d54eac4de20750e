"""Derivatives of an eigenvalue with respect to the shape of the domain."""

"""Domains: nested meshes with their conditions."""

from plapeig.geometry.domain.hierarchy import Domain, Piece
from plapeig.geometry.domain.level import Level

__all__ = ["Domain", "Level", "Piece"]

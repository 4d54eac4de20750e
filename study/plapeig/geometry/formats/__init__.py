"""Readers of meshes, outlines and CAD files."""

from plapeig.geometry.formats.reading import MESHERS, READERS, read

__all__ = ["MESHERS", "READERS", "read"]

"""Readers of files that hold a mesh."""

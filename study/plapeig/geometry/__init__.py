"""Meshes as plain arrays. Nothing here imports Firedrake."""

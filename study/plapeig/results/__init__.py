"""Typed results and their files. Reading them needs no Firedrake."""

"""The distance to the Dirichlet set, whose maxima and ridges decide where u peaks at large p."""

"""Figures, in one style. They read stored results and never solve."""

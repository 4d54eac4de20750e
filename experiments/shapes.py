"""Domains with true curves, which `tol` follows."""

import numpy as np
from netgen import occ


def annulus(offset, inner=0.3):
    """The unit disk, with a round hole whose centre is `offset` from its own."""
    return occ.Circle((0, 0), 1).Face() - occ.Circle((offset, 0), inner).Face()


def ellipse(aspect):
    """Of area π."""
    major = np.sqrt(aspect)
    return occ.WorkPlane().Ellipse(major, 1 / major).Face()

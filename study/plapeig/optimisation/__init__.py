"""Moving the boundary of a planar domain, at constant area, to lower or raise an eigenvalue."""

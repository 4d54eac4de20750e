"""Solutions known in closed form or from an ODE. They are only ever compared against."""

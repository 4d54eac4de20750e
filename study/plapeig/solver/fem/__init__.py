"""The finite element discretisation: spaces, forms, quadrature and the assembled Rayleigh quotient."""

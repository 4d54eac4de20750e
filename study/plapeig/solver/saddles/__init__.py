"""The second eigenpair, which is a mountain-pass critical point of the Rayleigh quotient: a saddle of Morse index 1."""

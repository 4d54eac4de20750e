"""Predictor–corrector continuation in p, in a source term and in a smoothing, and grid sequencing."""

from plapeig.moved import forwarded

__getattr__ = forwarded(__name__)

"""MANOVA with random effects."""

__version__ = "0.1.0"

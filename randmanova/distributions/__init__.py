"""Null distributions of the test statistics, and the paper's matrix distributions."""

from randmanova.distributions._null import null_distribution

__all__ = ["null_distribution"]

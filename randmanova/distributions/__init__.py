"""Null distributions of the test statistics, and the paper's matrix distributions."""

from randmanova.distributions._beta2 import matrix_beta2
from randmanova.distributions._null import null_distribution
from randmanova.distributions._wishart import noncentral_wishart
from randmanova.distributions._wishart_mixture import wishart_mixture

__all__ = ["matrix_beta2", "noncentral_wishart", "null_distribution", "wishart_mixture"]

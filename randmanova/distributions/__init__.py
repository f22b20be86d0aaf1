"""Null distributions of the test statistics, and the paper's matrix distributions."""

from ._beta2 import matrix_beta2
from ._null import null_distribution
from ._wishart import noncentral_wishart
from ._wishart_mixture import wishart_mixture

__all__ = ["matrix_beta2", "noncentral_wishart", "null_distribution", "wishart_mixture"]

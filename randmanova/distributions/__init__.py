"""Null distributions of the test statistics, and the paper's matrix distributions."""

"""Finite differences in the fund and its factor."""

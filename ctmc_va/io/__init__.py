"""Readers for life tables, yield curves and case files."""

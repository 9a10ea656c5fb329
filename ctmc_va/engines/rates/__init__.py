"""Contracts on the short rate alone: what the engines share in valuing them."""

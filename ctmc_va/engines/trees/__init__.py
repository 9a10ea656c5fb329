"""Trees for the fund and for a factor, and the hybrid of a tree and a PDE."""

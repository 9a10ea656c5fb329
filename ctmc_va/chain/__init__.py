"""Models as continuous-time Markov chains: grids, generators and their exponentials."""

"""Simulation, with decisions by regression."""

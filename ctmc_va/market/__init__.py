"""Curves, mortality and schedules."""

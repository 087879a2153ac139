"""Lifetimes, rates, mean visits and shares, with their intervals, from a trajectory's visits.

Visits are read in chunks, several times over, so memory does not grow with their number.
"""

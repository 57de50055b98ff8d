"""Faster twins of the reference checker's costly steps, in float64 with outward margins.

Rounding can make them refuse a step that holds, and never accept one that does not.
"""

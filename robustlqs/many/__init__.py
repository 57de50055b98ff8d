"""Thousands of fits in one call: one for each group of rows, or for each of many responses."""

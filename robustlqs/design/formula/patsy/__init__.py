"""Formulas as patsy reads them."""

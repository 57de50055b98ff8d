"""Formulas as R reads them."""

"""Formulas: R's grammar and coding rules, or patsy's."""

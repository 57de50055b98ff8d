"""Formulas, tables, arrays and constraints in; a validated numeric design out."""

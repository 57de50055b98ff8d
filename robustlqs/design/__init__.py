"""Formulas, frames and constraints in; a validated numeric problem out."""

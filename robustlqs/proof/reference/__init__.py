"""The reference checker: every rule of docs/proofs.md, in exact arithmetic.

It imports the standard library alone. Start at `theorem.check`.
"""

"""Checking proofs. It shares no code with the solvers; docs/proofs.md argues its rules.

`reference` is the checker, in exact arithmetic. `compiled` has faster twins of its costly steps,
and `checker` is the public entry, which chooses between them.
"""

"""Checking proofs. It shares no code with the solvers; docs/proofs.md argues its rules.

`reference` is the checker, in exact arithmetic. For each of its costly steps, `compiled` has a
*twin*: a faster function of the same name, which accepts nothing that the step would refuse.
`checker` is the public entry, which chooses between the two.
"""

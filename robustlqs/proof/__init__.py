"""The proof format and its checker. Nothing here imports from the solvers."""

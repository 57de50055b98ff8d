"""The proof checker. It shares no code with the solvers; docs/proofs.md argues its rules."""

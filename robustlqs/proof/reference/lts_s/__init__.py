"""The rules for least trimmed squares and the S-estimator, as in docs/proofs-lts.md."""

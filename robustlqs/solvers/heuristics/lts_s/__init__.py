"""The fast search for least trimmed squares and the S-estimator."""

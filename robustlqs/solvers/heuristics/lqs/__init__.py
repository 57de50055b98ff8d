"""The fast search for least quantile of squares."""

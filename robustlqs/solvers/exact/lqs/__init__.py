"""The exact engine for least quantile of squares."""

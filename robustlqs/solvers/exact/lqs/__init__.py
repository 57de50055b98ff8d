"""The branch and bound for least quantile of squares."""

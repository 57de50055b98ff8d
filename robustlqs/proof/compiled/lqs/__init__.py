"""The compiled rules for least quantile of squares. Start at `boxes`."""

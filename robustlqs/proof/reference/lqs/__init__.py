"""The rules for least quantile of squares. Start at `body`."""

"""The operators and functions that a formula can use."""

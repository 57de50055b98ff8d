"""Searches that find good fits and prove nothing."""

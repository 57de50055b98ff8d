"""The compiled part of the branch and bound."""

"""The compiled search for LTS and S. Each pass over the rows takes eight at a time."""

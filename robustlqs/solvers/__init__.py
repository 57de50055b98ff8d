"""A problem in, a solution out. Arrays only."""

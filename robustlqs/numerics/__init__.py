"""Linear algebra, linear programs and least squares."""

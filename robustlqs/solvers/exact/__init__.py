"""The box search, which proves a fit optimal."""

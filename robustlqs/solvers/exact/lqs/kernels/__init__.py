"""The compiled part of the box search."""

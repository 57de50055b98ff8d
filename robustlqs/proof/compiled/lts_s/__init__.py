"""The twins of `reference.lts_s`."""

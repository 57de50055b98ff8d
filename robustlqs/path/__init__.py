"""Fits over many values of q, which show where the outliers enter."""

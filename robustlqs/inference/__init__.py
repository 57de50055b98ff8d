"""Scales, reweighting, one-step M-estimation and outlier diagnostics."""

"""Least quantile of squares regression, with a proof that the fit is the best one."""

"""The estimates that follow a raw fit, as statsmodels results."""

from robustlqs._compat.moved import forward_to

__getattr__ = forward_to("second_stage.wrappers")

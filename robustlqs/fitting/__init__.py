"""From a validated problem and its options to a certified fit."""

from robustlqs._compat.moved import forward_to

__getattr__ = forward_to("fitting.run")

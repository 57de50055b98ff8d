"""`functools.cached_property` without the lock that it has in Python 3.11.

That lock is shared by all the instances of a class. It makes threads wait for each other's
properties, and it takes a noticeable part of a small fit's time. Python 3.12 removed it.
"""

import functools
import sys
from typing import TYPE_CHECKING, Any

__all__ = ["cached_property"]

if TYPE_CHECKING or sys.version_info >= (3, 12):
    from functools import cached_property
else:

    class cached_property(functools.cached_property):
        """A property that is computed once, and then read as a plain attribute."""

        def __get__(self, instance: Any, owner: Any = None) -> Any:
            if instance is None:
                return self
            value = instance.__dict__[self.attrname] = self.func(instance)
            return value

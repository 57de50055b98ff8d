"""Marks for the tests whose samples an older library cannot read."""

import pandas as pd
import pytest

needs_pandas_3 = pytest.mark.skipif(
    int(pd.__version__.partition(".")[0]) < 3, reason="The samples hold objects of pandas 3."
)

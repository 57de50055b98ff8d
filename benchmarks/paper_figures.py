"""The set-up and the results that Bertsimas and Mazumder (2014) print in section 5."""

from typing import Literal, NamedTuple


class Example(NamedTuple):
    """A synthetic design, and the seconds that the paper's warm-started solver was given."""

    n: int
    p: int
    contamination: float
    design: Literal["A", "B"]
    seconds: float


EXAMPLES = {
    "Ex-1": Example(201, 5, 0.4, "B", 35),
    "Ex-2": Example(201, 10, 0.5, "B", 141),
    "Ex-3": Example(501, 5, 0.4, "A", 160),
    "Ex-4": Example(501, 10, 0.4, "A", 176),
    "Ex-5": Example(2001, 10, 0.4, "B", 100),
    "Ex-6": Example(5001, 10, 0.4, "B", 450),
    "Ex-7": Example(10001, 20, 0.4, "B", 550),
}
DRAWS = 20
REAL_DATA_SECONDS = 7200.0
NOX_RUNS = 500

# Per cent above the best fit: Algorithms 1, 2 and 3, each from LAD and from Chebyshev starts.
TABLE_1 = {
    "Ex-1": (49.399, 0.0, 0.233, 0.240, 0.0, 0.0),
    "Ex-2": (43.705, 5.236, 1.438, 1.481, 0.0, 0.0),
    "Ex-3": (2.897, 0.0, 0.249, 0.274, 0.0, 0.0),
    "Ex-4": (8.353, 11.926, 1.158, 1.083, 0.0, 0.0),
}
# The same for MASS, Algorithm 3, and the mixed-integer model from a cold and from a warm start.
TABLE_2 = {
    "Ex-1": (24.163, 0.0, 60.880, 0.0),
    "Ex-2": (105.387, 0.263, 56.014, 0.0),
    "Ex-3": (9.677, 0.618, 11.325, 0.127),
    "Ex-4": (29.756, 0.341, 27.239, 0.0),
}
TABLE_3 = {
    "Ex-5": (65.125, 0.0, 273.543, 0.0),
    "Ex-6": (52.092, 0.0, 232.531, 0.0),
    "Ex-7": (146.581, 0.0, 417.591, 0.0),
}
# For MASS, Algorithm 3 and the warm start.
NOX = {
    "nox_q7279": (2.8, 0.39, 0.0),
    "nox_q6470": (2.5, 0.19, 0.0),
    "nox_q4852": (1.8, 0.14, 0.0),
}
HBK_BOX_RADII = (3, 40)

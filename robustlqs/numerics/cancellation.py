"""Products and null spaces that keep exact zeros, which tell what a coefficient depends on."""

import numpy as np

from robustlqs._util.arrays import Floats

# A sum counts as zero if it is at most this share of its terms' sizes. This equals the feasibility
# tolerance, since constraints hold to no more digits than that.
CANCELLED = 1e-9


def clean_product(left: Floats, right: Floats) -> Floats:
    """Multiply two matrices, with an exact zero wherever the terms cancel."""
    product = left @ right
    return np.where(np.abs(product) <= CANCELLED * (np.abs(left) @ np.abs(right)), 0.0, product)


def null_space(equations: Floats) -> Floats:
    """Return columns that span the null space. Elimination keeps its zeros, as an SVD would not."""
    is_simple = np.count_nonzero(equations, axis=1) <= 1
    span = np.eye(equations.shape[1])[:, ~equations[is_simple].any(axis=0)]
    for equation in equations[~is_simple]:
        terms = clean_product(equation, span)
        if terms.any():
            pivot = np.argmax(np.abs(terms))
            change = np.outer(span[:, pivot], terms / terms[pivot])
            cancels = np.abs(span - change) <= CANCELLED * (np.abs(span) + np.abs(change))
            span = np.delete(np.where(cancels, 0.0, span - change), pivot, axis=1)
    return span

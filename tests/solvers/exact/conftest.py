"""Fixtures that take away parts of the LQS engine, so that the rest must do all the work."""

import math

import pytest

from robustlqs.solvers.exact.lqs import engine, subset_branching
from tests.support.nasty import poor_search


@pytest.fixture
def crippled(monkeypatch):
    """Start from a fit that never saw the data."""
    monkeypatch.setattr(engine, "fast_search", poor_search)


@pytest.fixture
def boxes_alone(monkeypatch):
    """Do without branching on subsets."""
    monkeypatch.setattr(subset_branching, "expected_cost", lambda problem: math.inf)


@pytest.fixture
def subsets_alone(monkeypatch):
    """Branch on subsets from the start."""
    monkeypatch.setattr(subset_branching, "expected_cost", lambda problem: -math.inf)

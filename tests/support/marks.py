"""Marks for parts of a sweep."""

import pytest


def slow(*values):
    """Return values of a test's parameter that only `make trials` runs."""
    return [pytest.param(value, marks=pytest.mark.slow) for value in values]

"""Wide sweeps, of which `make test` runs a sample and `make trials` the rest."""

import pytest


def sweep(cases, quick):
    """Return the cases for `parametrize`, with all but the `quick` ones marked as slow."""
    return [pytest.param(case, marks=() if case in quick else pytest.mark.slow) for case in cases]


def slow(*values):
    """Return values of a test's parameter that only `make trials` runs."""
    return [pytest.param(value, marks=pytest.mark.slow) for value in values]

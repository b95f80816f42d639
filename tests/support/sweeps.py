"""Wide sweeps, of which `make test` runs a sample and `make trials` the rest."""

import pytest


def sweep(cases, quick):
    """Return the cases for `parametrize`, with all but the `quick` ones marked as slow."""
    return [pytest.param(case, marks=() if case in quick else pytest.mark.slow) for case in cases]

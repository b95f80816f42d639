"""Closed forms for the tests, written apart from the package."""

import numpy as np

ORACLES = ["paper", "compact", "direct"]


def phase_law(probability, bits):
    """Return the distribution of phase estimation's outcomes, by a discrete Fourier transform."""
    waves = np.exp(2j * np.arcsin(np.sqrt(probability)) * np.outer([1, -1], np.arange(2**bits)))
    return np.mean(np.abs(np.fft.fft(waves) / 2**bits) ** 2, axis=0)


def good_probability(x, oracle):
    unit = np.asarray(x, float) / np.linalg.norm(x)
    return unit.var() * {"paper": 1 / 4, "compact": len(x) / 4, "direct": len(x)}[oracle]


def qoda_score(pivot, others, radius=1.0):
    """Return the variance of every component of every difference, as the paper defines it."""
    v = (np.asarray(others, float) - pivot) / radius
    squared = (v**2).sum(axis=1, keepdims=True)
    u = np.hstack([2 * v, squared - 1]) / (squared + 1)
    return (u[:, None] - u[None]).var()


def qoda_scores(X, radius=1.0):
    return np.array([qoda_score(x, np.delete(X, p, 0), radius) for p, x in enumerate(X)])

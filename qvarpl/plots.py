"""Plots of qvarpl's results. Each takes an optional ``ax`` and returns it."""

from operator import itemgetter
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, NullLocator
from numpy.typing import ArrayLike
from scipy import optimize
from sklearn.utils.validation import check_is_fitted

from qvarpl._hqfs import ROUNDING
from qvarpl._inputs import checks
from qvarpl._methods import distributions, likelihood
from qvarpl._methods.phase import fit_phases
from qvarpl._results.estimate import Estimate

__all__ = ["oscillation", "outlier_scores", "phase_outcomes", "variances"]

# From the palette of Okabe and Ito. Markers differ too, so that no reading rests on colour alone.
_BLUE, _SKY, _ORANGE, _RED, _GREY = "#0072B2", "#56B4E9", "#E69F00", "#D55E00", "#555555"
_AS_TYPED: dict[str, Any] = {"fontsize": "small", "parse_math": False, "usetex": False}
_CURVE_POINTS = 4001  # several to a pixel
_LINEAR_STEPS = 40  # beyond this, the axis of Grover steps is logarithmic
_MOST_SWINGS = 32  # of a curve that can still be followed by eye
_DECAYS = np.geomspace(1e-4, 1.5, 60)  # for each Grover step, as tried for a fading curve
_READOUT_SHIFT = 0.05  # about how far readout error moves a share
_ROUNDED_MEAN = 1e-12  # of the largest mean
_ROUNDED_ZERO = -1e-9  # a simulator's probabilities can dip just below 0


def oscillation(estimate: Estimate, column: Any = None, ax: Axes | None = None) -> Axes:
    """Plot the share of good shots against the Grover steps, with the fitted curve.

    A run is worth believing if the curve passes through the error bars, and still swings at the
    deeper circuits. The bars are at the estimate's confidence, and circuits with the same number of
    steps are pooled. For a method that fits noise, such as `Robust`, the curve has the estimate's
    frequency, and its fading is fitted here. For any other it is that of an ideal device.

    Parameters
    ----------
    estimate : Estimate
        From a plain call or `from_counts`, by a method that runs Grover steps.
    column : label or int, optional
        The column to show, as in ``estimate[column]``, if there are several.
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> import qvarpl as qv
    >>> estimate = qv.variance([2, 5, 11], method=qv.Robust(depth=12), seed=0)
    >>> qv.plots.oscillation(estimate).get_xlabel()
    'Grover steps'
    """
    if not isinstance(estimate, Estimate):
        raise TypeError(
            "estimate must be an Estimate, such as a fitted estimator's estimate_; got "
            f"{type(estimate).__name__}."
        )
    estimate = estimate if column is None else estimate[column]
    _check_one_column(estimate, "Choose one with column=.")
    powers, hits, shots = _amplified_counts(estimate)
    share, risk = hits / shots, 1 - estimate.confidence
    low, high = likelihood.binomial_interval(hits, shots, risk)

    ax = _axes(ax, 3.8)
    measured = f"Measured, with {estimate.confidence * 100:g}% intervals"
    bars = ax.errorbar(
        powers, share, [share - low, high - share], fmt="o", ms=4, color=_BLUE, label=measured
    )
    curve = _draw_curve(ax, estimate, powers, hits, shots)
    ax.set(xlabel="Grover steps", ylabel="Share of good shots", ylim=(-0.04, 1.04))
    if powers.max() > _LINEAR_STEPS:  # the shallow circuits would crowd together
        ax.set_xscale("symlog", linthresh=2, linscale=0.4)
        ax.set_xlim(-0.3, 1.2 * powers.max())
        ax.set_xticks(_round_numbers(powers.max()))
        ax.xaxis.set(major_formatter="{x:,.0f}", minor_locator=NullLocator())
    else:
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set_title(_summary(estimate), **_AS_TYPED)
    ax.legend(
        handles=[bars, *curve],
        loc="upper center",
        bbox_to_anchor=(0.5, -0.16),
        ncols=2,
        frameon=False,
        fontsize="small",
    )
    return ax


def phase_outcomes(
    probabilities: ArrayLike | Estimate, shots: int = 1024, ax: Axes | None = None
) -> Axes:
    """Plot the outcomes of phase estimation, and the likelihood that they give to each phase.

    Mirror outcomes are pooled. The legend gives the good state's probability as `QPE` and as
    `MLQPE` would read it.

    Parameters
    ----------
    probabilities : Estimate, or array_like of length ``2**bits``
        One column's estimate by `QPE` or `MLQPE`, or what a `qvar_qnode` returns, or counts.
    shots : int
        The number of shots behind an array, which sets the likelihood's width. An estimate has
        its own.
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> import qvarpl as qv
    >>> qv.plots.phase_outcomes(qv.qvar_qnode(size=4, bits=4)([1, 2, 3, -5])).get_ylabel()
    'Share of shots'
    >>> ax = qv.plots.phase_outcomes(qv.variance([1, 2, 3, -5], method=qv.MLQPE(bits=4), seed=0))
    """
    if isinstance(probabilities, Estimate):
        bits, seen = _phase_counts(probabilities)
        shares, counts = seen / seen.sum(), seen[None]
    else:
        bits, shares = _pooled_shares(probabilities)
        counts = np.round(shares * checks.integer("shots", shots, least=1))[None]
    step, mode = np.pi / 2**bits, shares.argmax()
    fitted = fit_phases(counts, bits, confidence=0.95).probability[0]
    best = distributions.angle_of(fitted)
    angles = np.union1d(np.linspace(0, np.pi / 2, _CURVE_POINTS), [best])
    heights = likelihood.of_phases(counts, bits)(angles[None])[0]

    ax = _axes(ax, 3.6)
    most_frequent = f"Outcomes: the mode reads {np.sin(mode * step) ** 2:.4f}"
    bars = ax.bar(range(len(shares)), shares, width=0.5, color=_SKY, label=most_frequent)
    most_likely = f"Likelihood, scaled to 1: its peak reads {fitted:.4f}"
    curve = ax.plot(angles / step, np.exp(heights - heights.max()), color=_RED, label=most_likely)
    if isinstance(probabilities, Estimate):
        ax.set_title(_summary(probabilities), **_AS_TYPED)
    ax.set(xlabel="Phase outcome, mirrors pooled", ylabel="Share of shots", ylim=(0, 1.3))
    ax.set_yticks(np.linspace(0, 1, 6))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.legend(handles=[bars, *curve], loc="upper right", frameon=False, fontsize="small")
    return ax


def variances(result: Any, threshold: float | None = None, ax: Axes | None = None) -> Axes:
    """Plot variances or means with their intervals, largest on top, against a threshold.

    The axis is logarithmic if the values span more than two decades. Many intervals are too
    narrow to see on it, so the right margin gives each one's longer side as a share of its value.

    Parameters
    ----------
    result : Estimate or fitted HQFS
    threshold : float, optional
        The default is the selector's own, or none.
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> import qvarpl as qv
    >>> selector = qv.HQFS(threshold=1.0).fit([[0, 2], [1, 5], [0, 9]])
    >>> qv.plots.variances(selector).get_xlabel()
    'Variance, with its 95% interval'
    """
    if not isinstance(result, Estimate):
        _check_fitted(result, "result", "an Estimate or a fitted HQFS", "get_support")
        result, threshold = result.estimate_, result.threshold if threshold is None else threshold
    frame = result.to_frame()
    labels = result.labels if len(result.labels or ()) == len(frame) else list(frame.index)
    order = frame.reset_index(drop=True).sort_values("value", na_position="first").index
    value, low, high = frame[["value", "low", "high"]].to_numpy()[order].T
    rows = np.arange(len(frame))

    ax = _axes(ax, 1.3 + 0.22 * min(len(frame), 100))
    statistic = result.statistic.capitalize()
    groups = [(statistic, _BLUE, "o", np.isfinite(value))]
    if threshold is not None:
        cut = max(threshold * ROUNDING, threshold / ROUNDING)
        above, below = ("Kept", "Dropped") if statistic == "Variance" else ("Above", "Below")
        groups = [
            (above, _BLUE, "o", low > cut),
            ("Undecided", _ORANGE, "D", (low <= cut) & (cut < high)),
            (below, _GREY, "s", high <= cut),
        ]
        ax.axvline(threshold, color=_RED, linestyle="--", label=f"Threshold {threshold:g}")
    for label, colour, marker, chosen in groups:
        if chosen.any():
            style: dict[str, Any] = {
                "color": colour,
                "markersize": 5,
                "fillstyle": "none",
                "label": label,
            }
            ax.plot(value[chosen], rows[chosen], marker, **style)
            _draw_intervals(ax, rows[chosen], low[chosen], high[chosen], colour)
    scaled = value
    if result.statistic == "mean":  # one that cannot be told from 0 must not set the scale
        noise = np.maximum(high - low, _ROUNDED_MEAN * np.fmax.reduce(np.abs(value)))
        scaled = np.where(np.abs(value) <= noise, 0, value)
    _scale_to(np.append(scaled, threshold or np.nan), ax.set_xscale)
    ax.set_yticks(rows, [str(labels[row]) for row in order], **_AS_TYPED)
    if (high > low).any():
        margin = ax.secondary_yaxis("right")
        margin.set_ticks(
            rows, list(map(_half_width_label, value, low, high)), color=_GREY, **_AS_TYPED
        )
        margin.tick_params(length=0)
        margin.spines["right"].set_visible(False)
    ax.set(xlabel=f"{statistic}, with its {result.confidence * 100:g}% interval", ylabel="Feature")
    ax.set_ylim(-0.7, len(rows) - 0.3)
    ax.grid(axis="y", alpha=0.2)
    if threshold is not None:
        ax.legend(loc="lower right")
    return ax


def outlier_scores(detector: Any, y: ArrayLike | None = None, ax: Axes | None = None) -> Axes:
    """Plot each training record's variance, and the cut at or below which it is an outlier.

    The detector's score is the negative of this variance.

    Parameters
    ----------
    detector : fitted QODA
    y : array_like, optional
        True labels. Records with label 1 are ringed.
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> import qvarpl as qv
    >>> detector = qv.QODA(contamination=0.2).fit([[0, 0], [1, 0], [0, 1], [1, 1], [6, 6]])
    >>> qv.plots.outlier_scores(detector).get_xlabel()
    'Record'
    """
    _check_fitted(detector, "detector", "a fitted QODA", "predict_confidence")
    value, flagged = detector.variances_, detector.labels_ == 1
    rows = np.arange(len(value))
    if y is not None and np.shape(y) != value.shape:
        raise ValueError(
            f"y must have one label for each of {len(value)} records; got {np.shape(y)}."
        )

    ax = _axes(ax, 3.8)
    ax.plot(rows[~flagged], value[~flagged], ".", color=_BLUE, label="Inlier")
    ax.plot(rows[flagged], value[flagged], "v", color=_RED, markersize=5, label="Flagged")
    if y is not None:
        true = np.asarray(y) == 1
        ax.plot(
            rows[true], value[true], "ko", fillstyle="none", markersize=10, label="True outlier"
        )
    ax.axhline(-detector.threshold_, color=_GREY, linestyle="--", label="Cut")
    _scale_to(value, ax.set_yscale)
    ax.set(xlabel="Record", ylabel="Variance of differences")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, frameon=False, fontsize="small")
    return ax


def _check_one_column(estimate: Estimate, remedy: str) -> None:
    if (count := np.size(estimate.value)) != 1:
        raise ValueError(f"The estimate has {count} columns, and this plot shows one. {remedy}")


def _summary(estimate: Estimate) -> str:
    """Return one column's label, statistic and interval."""
    value, low, high = (
        float(np.ravel(a)[0]) for a in (estimate.value, estimate.low, estimate.high)
    )
    name = estimate.statistic.capitalize() + (
        f" of {estimate.labels[0]}" if estimate.labels else ""
    )
    if np.isnan(value):
        return f"{name}: unfinished"
    # Enough digits to tell the ends of the interval apart.
    size = max(abs(low), abs(high)) / (high - low) if high > low else 1e3
    digits = int(np.clip(np.log10(size) + 3, 3, 15))
    status = "" if np.all(estimate.converged) else ", not converged"
    return f"{name}: {value:.{digits}g}, from {low:.{digits}g} to {high:.{digits}g}{status}"


def _amplified_counts(estimate: Estimate) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the Grover powers that ran, in order, with the good outcomes and the shots of each."""
    plan = estimate.method.plan()
    if not any(request.power for request in plan):
        phases = ", or see plots.phase_outcomes" if any(request.bits for request in plan) else ""
        raise ValueError(
            f"method={estimate.method} counts no good shots after Grover steps, so there is no "
            f"oscillation to draw. Estimate with qv.Robust() or qv.Ladder(){phases}."
        )
    table = estimate.counts().query("bits == 0")
    if table.empty:
        raise ValueError("There is nothing to draw, since none of this column's circuits finished.")
    if "panel" in table:
        raise ValueError("Each of QODA's panels has its own oscillation. Fit with n_estimators=1.")
    pooled = table.assign(hits=table["count"] * table["outcome"]).groupby("power")
    totals = pooled[["hits", "count"]].sum()
    return totals.index.to_numpy(), totals["hits"].to_numpy(), totals["count"].to_numpy()


def _draw_curve(
    ax: Axes, estimate: Estimate, powers: np.ndarray, hits: np.ndarray, shots: np.ndarray
) -> list[Line2D]:
    """Draw the good share that the estimate implies, and mark it at the powers that ran."""
    probability, method = float(np.ravel(estimate.probability)[0]), estimate.method
    if np.isnan(probability):
        return []
    angle = float(distributions.angle_of(probability * method.damping**2))
    weights, decay, label = np.array([0.5, 0.0, 1.0]), 0.0, "Ideal curve of the estimate"
    if method.fits_noise:
        weights, decay = _fit_fading(angle, powers, hits, shots)
        label = f"Fitted curve, fading by {-np.expm1(-decay):.1%} a step"
    swings = powers.max() * 4 * min(angle, np.pi / 2 - angle) / (2 * np.pi)
    steps = np.geomspace(1, powers.max() + 1, _CURVE_POINTS) - 1
    if swings > _MOST_SWINGS:  # the line would fill the plot, so only the marks go on
        steps = steps[steps <= powers.max() * _MOST_SWINGS / swings]
    style: dict[str, Any] = {"color": _RED, "zorder": 1.5}
    ax.plot(steps, _terms(angle, decay, steps) @ weights, linewidth=0.8, alpha=0.6, **style)
    expected = _terms(angle, decay, powers) @ weights
    ax.plot(powers, expected, "o", markersize=8, fillstyle="none", label=label, **style)
    return [Line2D([], [], linewidth=0.8, marker="o", ms=8, fillstyle="none", label=label, **style)]


def _terms(angle: float, decay: float, steps: np.ndarray) -> np.ndarray:
    """Return the terms of a fading oscillation: its final middle, its first shift and its swing."""
    # At whole steps an angle and its complement swing alike but for the sign. Draw the slower.
    slower, sign = (angle, -1) if angle <= np.pi / 4 else (np.pi / 2 - angle, 1)
    left = np.exp(-decay * steps)
    swing = sign * left * np.cos(2 * (2.0 * steps + 1) * slower) / 2
    return np.column_stack([np.ones(len(steps)), left, swing])


def _fit_fading(
    angle: float, powers: np.ndarray, hits: np.ndarray, shots: np.ndarray
) -> tuple[np.ndarray, float]:
    """Return the weights of `_terms` and the decay that best fit the counts at this angle."""
    rate = (hits + 2) / (shots + 4)  # Agresti and Coull's, so that no error is zero
    errors = np.sqrt(rate * (1 - rate) / shots)
    # One more equation keeps the first middle near 1/2, since only readout error moves it.
    target = np.append(hits / shots / errors, 0.5 / _READOUT_SHIFT)
    fits = []
    for decay in 0.0, *_DECAYS:
        terms = _terms(angle, decay, powers) / errors[:, None]
        matrix = np.vstack([terms, np.array([1, 1, 0]) / _READOUT_SHIFT])
        fit = optimize.lsq_linear(matrix, target, bounds=([0, -1, 0], [1, 1, 1]), method="bvls")
        fits.append((fit.cost + (decay > 0), decay, fit.x))  # Akaike's penalty for a decay
    _, decay, weights = min(fits, key=itemgetter(0, 1))
    return weights, decay


def _round_numbers(most: int) -> list[int]:
    """Return ticks from 0 to `most` for a logarithmic axis."""
    factors = (1, 2, 5) if most < 2000 else (1,)
    ticks = (factor * 10**exponent for exponent in range(len(str(most))) for factor in factors)
    return [0, *(tick for tick in ticks if tick <= most)]


def _phase_counts(estimate: Estimate) -> tuple[int, np.ndarray]:
    """Return the bits of an estimate's phase estimation, and the count of each pooled outcome."""
    _check_one_column(estimate, "Pick one, as in estimate['bmi'] or estimate[0].")
    if not any(request.bits for request in estimate.method.plan()):
        raise ValueError(
            f"method={estimate.method} has no phase outcomes. Estimate with qv.MLQPE() or qv.QPE()."
        )
    table = estimate.counts()
    if not table["bits"].any():
        raise ValueError("The estimate has no phase outcomes, since its circuit did not finish.")
    bits = int(table["bits"].max())
    table = table[table["bits"] == bits]  # a user's method may run other circuits too
    return bits, np.bincount(table["outcome"], table["count"], minlength=2**bits // 2 + 1)


def _pooled_shares(probabilities: ArrayLike) -> tuple[int, np.ndarray]:
    """Return the bits that a distribution is over, and the share of each pooled outcome."""
    shares = np.asarray(probabilities, dtype=float)
    bits = shares.size.bit_length() - 1
    fits = bits >= 1 and shares.shape == (2**bits,)
    if not (fits and shares.min() > _ROUNDED_ZERO and 0 < shares.sum() < np.inf):
        raise ValueError(f"probabilities must be 2**bits values of at least 0; got {shares!r}.")
    return bits, distributions.pool(shares / shares.sum())


def _draw_intervals(
    ax: Axes, rows: np.ndarray, low: np.ndarray, high: np.ndarray, colour: str
) -> None:
    """Draw bars whose ends stand out above the markers, however close together they are."""
    ax.hlines(rows, low, high, color=colour, linewidth=1)
    wide = high > low
    ends = np.append(low[wide], high[wide])
    ax.plot(ends, np.tile(rows[wide], 2), "|", color=colour, markersize=11, markeredgewidth=0.8)


def _half_width_label(value: float, low: float, high: float) -> str:
    """Return the longer side of an interval, as a share of its value if that makes sense."""
    if not high > low:
        return ""
    if value == low == 0:
        return f"up to {high:.2g}"
    if low < 0 < high or value == 0:  # a share of the value would say nothing
        return f"±{max(high - value, value - low):.2g}"
    percent = 100 * max(high - value, value - low) / abs(value)
    return f"±{percent:,.0f}%" if percent >= 10 else f"±{percent:.2g}%"


def _axes(ax: Axes | None, height: float) -> Axes:
    return plt.subplots(figsize=(6.4, height), layout="constrained")[1] if ax is None else ax


def _scale_to(values: np.ndarray, set_scale: Any) -> None:
    """Make an axis logarithmic if the values need it, and keep zeros and negatives in view."""
    sizes = np.abs(values[np.abs(values) > 0])
    if sizes.size and sizes.max() > 100 * sizes.min():
        if (values <= 0).any():
            # With both signs there are twice the decades to label.
            least = max(sizes.min(), sizes.max() / 1e4 if (values < 0).any() else 0)
            set_scale("symlog", linthresh=10 ** np.floor(np.log10(least)))
        else:
            set_scale("log")


def _check_fitted(estimator: Any, name: str, expected: str, method: str) -> None:
    if not (hasattr(estimator, method) and hasattr(estimator, "cost")):
        raise TypeError(f"{name} must be {expected}; got {type(estimator).__name__}.")
    check_is_fitted(estimator)

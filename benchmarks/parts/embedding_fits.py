"""Fits from a summary, their error bars and `--refine`, against the exact fits of pinball-qr."""

import warnings
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from corestream.coresets import Embedding
from corestream.coresets.analysis.refine import Refinement
from corestream.coresets.analysis.regression import Fit, Regression
from corestream.coresets.estimators import CoresetRegressor

from ..core import summarize
from ..data import real
from ..results import Result

QUANTILES = (0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99)
REFINED = (0.01, 0.5, 0.999, None)  # None is least squares


def measure(data: Path | None, quick: bool) -> Iterator[Result]:
    tables = {"skewed, 3 features": skewed(20_000 if quick else 500_000, 3)}
    if data and not quick:
        tables["skewed, 10 features"] = skewed(500_000, 10)
        tables |= {name: real(data, name) for name in ("housing", "flights")}
    for name, rows in tables.items():
        yield from _fits(name, rows, 1 if quick else 5)
    yield _far_tail(1 if quick else 5)


def skewed(count: int, features: int, seed: int = 0) -> np.ndarray:
    """Log-normal noise that grows with two features and with the last, a rare 0/1 one."""
    rng = np.random.default_rng(seed)
    rows = rng.standard_normal((count, features + 1))
    rows[:, 0], rows[:, 1] = rng.exponential(size=count), rng.uniform(0, 2, count)
    rows[:, -2] = rng.random(count) < 0.002
    noise = np.exp(0.9 * rows[:, -1]) * (1 + rows[:, 0] + rows[:, 1] / 2 + 2 * rows[:, -2])
    rows[:, -1] = rows[:, :-1] @ np.linspace(1, 2, features) + 3 + noise
    return rows


def exact_fit(rows: np.ndarray, quantile: float | None) -> np.ndarray:
    """Of the last column; the intercept comes last."""
    from pinball import QuantileRegressor

    scales = np.append(np.abs(rows[:, :-1]).max(axis=0), 1)
    design = np.column_stack([rows[:, :-1], np.ones(len(rows))]) / scales
    if quantile is None:
        return np.linalg.lstsq(design, rows[:, -1])[0] / scales
    # It reports each sample that it draws again, and fails on one that lacks a rare column.
    for seed in range(20):
        np.random.seed(seed)  # noqa: NPY002  (it draws from NumPy's global generator)
        with warnings.catch_warnings(action="ignore"), suppress(np.linalg.LinAlgError):
            return QuantileRegressor(quantile, "pfn", False).fit(design, rows[:, -1]).coef_ / scales
    raise RuntimeError("pfn found no fit")


def loss(rows: np.ndarray, coefficients: np.ndarray, quantile: float | None) -> float:
    """The quantile's loss, or without one the sum of squares."""
    residuals = rows[:, -1] - rows[:, :-1] @ coefficients[:-1] - coefficients[-1]
    return float(residuals @ (residuals if quantile is None else quantile - (residuals < 0)))


def terms(fit: Fit) -> np.ndarray:
    return np.array([*fit.coefficients.values(), fit.intercept])


def _fits(name: str, rows: np.ndarray, seeds: int) -> Iterator[Result]:
    exact = {quantile: exact_fit(rows, quantile) for quantile in {*QUANTILES, *REFINED}}

    def ratio(fit: Fit) -> float:
        quantile = fit.quantile
        return loss(rows, terms(fit), quantile) / loss(rows, exact[quantile], quantile)

    def within(fits: list[Fit]) -> float:
        gaps = [abs(terms(fit) - exact[fit.quantile]) / [*fit.errors.values()] for fit in fits]
        return 100 * float(np.mean(np.array(gaps) <= 2))

    medians, squares = (
        [Regression(summarize(Embedding(p, "y"), rows, seed, 1)) for seed in range(seeds)]
        for p in (1, 2)
    )
    fits = {quantile: [one.fit(quantile) for one in medians] for quantile in QUANTILES}
    worst = {quantile: max(map(ratio, some)) for quantile, some in fits.items()}
    for low, most in [(0.01, 1.01), (0.1, 1.003)]:
        some = {q: value for q, value in worst.items() if low <= q <= 1 - low}
        at = max(some, key=some.__getitem__)
        title = (
            f"loss over the exact fit's, worst of {seeds} seeds and quantiles {low} to {1 - low}"
        )
        yield Result(title, name, some[at], f"{some[at]:.4f}, at {at}", most)

    least_squares = [one.fit() for one in squares]
    share = within([fit for some in fits.values() for fit in some])
    detail = f"least squares: {within(least_squares):.0f}%"
    title = "% of coefficients within two errors of the exact fit's"
    bound = {"least": 90} if share < 95 else {"most": 99}
    yield Result(title, name, share, detail, bound.get("most"), bound.get("least"))

    refined = [_refined((medians if q else squares)[0], q, rows) for q in REFINED]
    excess = max(ratio(fit) for fit, _ in refined) - 1
    detail = f"passes: {max(passes for _, passes in refined)}"
    title = "loss above the exact fit's after --refine, worst of 0.01, 0.5, 0.999 and least squares"
    yield Result(title, name, excess, detail, most=1e-6)


def _refined(regression: Regression, quantile: float | None, rows: np.ndarray) -> tuple[Fit, int]:
    refinement, passes = Refinement(regression, [quantile]), 0
    while not refinement.is_done:
        refinement.add(rows)
        refinement.step()
        passes += 1
    return refinement.fits()[0], passes


def _far_tail(seeds: int) -> Result:
    shares = []
    for seed in range(seeds):
        rows = np.random.default_rng(seed).standard_normal((100_000, 4))
        features, target = rows[:, :-1], rows.sum(axis=1)
        model = CoresetRegressor(quantile=0.999, random_state=seed).fit(features, target)
        shares.append(100 * np.mean(target > model.predict(features)))
    title = "% of rows above `CoresetRegressor(quantile=0.999)`, highest"
    return Result(title, "100,000 rows, normal noise", max(shares), f"lowest {min(shares):.3f}")

import numpy as np
import pytest
from scipy.optimize import minimize

from corestream.coresets import Clustering, CorestreamError, Embedding, Summarizer
from corestream.coresets.analysis.regression import regress
from corestream.coresets.embedding.fitting import Loss

RNG = np.random.default_rng(0)
FEATURES = RNG.standard_t(3, (40_000, 2))
TARGET = FEATURES @ [2, -3] + 5 + RNG.exponential(size=40_000) * (1 + abs(FEATURES[:, 0]))


def summarize(problem, *columns, weights=None):
    core = Summarizer(problem)
    core.update(np.column_stack(columns), weights)
    return core.result()


@pytest.mark.parametrize(
    ("p", "quantile"), [(1, None), (1, 0.1), (1, 0.9), (1.5, None), (2, None), (4, None)]
)
def test_the_fit_loses_little_on_all_rows(p, quantile):
    weights = np.where(FEATURES[:, 0] > 0, 10.0, 1.0)

    def log_loss(coefficients):
        residuals = TARGET - FEATURES @ coefficients[:2] - coefficients[2]
        sides = np.where(residuals > 0, quantile, 1 - quantile) if quantile else 1
        return np.log(weights @ (sides * abs(residuals) ** p))

    fit = regress(summarize(Embedding(p, "y"), FEATURES, TARGET, weights=weights), quantile)
    best = minimize(log_loss, [2, -3, 5], method="Nelder-Mead").fun
    assert log_loss(np.array([*fit.coefficients.values(), fit.intercept])) < best + 0.01
    assert not fit.collinear


@pytest.mark.parametrize("p", [1, 2, 3])
def test_an_exact_relation_is_found_exactly_at_any_scale(p):
    features = FEATURES * [1e-6, 1e6]
    fit = regress(summarize(Embedding(p, "y"), features, features @ [1e6, 2e-6] - 7))
    np.testing.assert_allclose([*fit.coefficients.values(), fit.intercept], [1e6, 2e-6, -7])


def test_a_subset_of_columns_without_an_intercept():
    summary = summarize(Embedding(2, "y", size=30_000), FEATURES, TARGET)
    fit = regress(summary, columns=["X1 "], intercept=False)
    expected = np.linalg.lstsq(FEATURES[:, 1:], TARGET)[0][0]
    assert (fit.coefficients, fit.intercept) == ({"x1": pytest.approx(expected, rel=0.01)}, 0)


@pytest.mark.parametrize("p", [1, 2])
def test_collinear_columns_are_named_and_share_the_coefficient(p):
    a, b = FEATURES.T
    fit = regress(summarize(Embedding(p, "y"), a, 2 * a, b, 0 * a, 5 * a + b + 1))
    assert fit.collinear == ("x0", "x1", "x3")
    np.testing.assert_allclose(
        [*fit.coefficients.values(), fit.intercept], [1, 2, 1, 0, 1], atol=1e-9
    )


def test_fewer_rows_than_columns_give_the_least_norm():
    design = np.array([[1.0, 2, 3], [4, 0, 1]])
    fit = regress(summarize(Embedding(1, "y"), design, [1, 2]), intercept=False)
    np.testing.assert_allclose(list(fit.coefficients.values()), np.linalg.pinv(design) @ [1, 2])


@pytest.mark.parametrize(
    ("problem", "options", "message"),
    [
        (Clustering(2), {}, "clustering summary"),
        (Embedding(1), {}, "no target"),
        (Embedding(2, "y"), {"quantile": 0.5}, "p = 1"),
        (Embedding(1, "y"), {"quantile": 1}, "between 0 and 1"),
        (Embedding(1, "y"), {"columns": ["y"]}, "no feature 'y'"),
    ],
)
def test_mistakes_are_named(problem, options, message):
    with pytest.raises(CorestreamError, match=message):
        regress(summarize(problem, FEATURES[:9], TARGET[:9]), **options)


def test_errors_allow_for_rounding_where_a_tails_rows_are_all_kept():
    misses = []
    for part in np.split(np.arange(20_000), 8):
        features, target = FEATURES[part], TARGET[part]
        design = np.column_stack([features, np.ones(len(target))])
        summary = summarize(Embedding(1, "y", size=2000), features, target)
        for quantile in (0.002, 0.005, 0.01, 0.99, 0.995, 0.998):
            fit = regress(summary, quantile)
            exact = Loss(1, quantile).best_fit(design, target, np.ones(len(target)))
            found = np.array([*fit.coefficients.values(), fit.intercept])
            misses += list(abs(found - exact) / list(fit.errors.values()))
    # A fit passes through a few rows, and now and then rounding makes it jump to others.
    assert 0.2 < np.median(misses) < 1.5 and np.quantile(misses, 17 / 18) < 5

"""The EMOS optimiser against SciPy's, on losses from scoringrules and scipy.stats."""

import numpy as np
import pytest
import scoringrules as sr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.optimize import minimize
from scipy.special import expit, ndtr

from gridcal.kernels.emos import fitting
from gridcal.kernels.emos.losses import CENSORED_LOGISTIC, CENSORED_NORMAL, LOGISTIC, NORMAL, TRUNCATED_NORMAL
from gridcal.kernels.emos.workspace import Problem

PLAIN = Problem(NORMAL, False, False, False, 15)
FAMILIES = [NORMAL, LOGISTIC, CENSORED_NORMAL, CENSORED_LOGISTIC, TRUNCATED_NORMAL]
ROOTS, WEIGHTS = np.polynomial.legendre.leggauss(24)
NODES = (ROOTS[:, None] + 1) / 2


def case_losses(problem, y, mu, sigma):
    parent = stats.logistic if problem.family in (LOGISTIC, CENSORED_LOGISTIC) else stats.norm
    if problem.likelihood:
        density = parent.logpdf(y, mu, sigma)
        if problem.family == TRUNCATED_NORMAL:
            return parent.logsf(0, mu, sigma) - density
        return -np.where((y > 0) | (problem.family < CENSORED_NORMAL), density, parent.logcdf(0, mu, sigma))
    if problem.family < CENSORED_NORMAL:
        return (sr.crps_normal if parent is stats.norm else sr.crps_logistic)(y, mu, sigma, backend="numpy")
    # By quadrature, since scoringrules gives NaN far from the bound.
    cdf = ndtr if parent is stats.norm else expit
    kept = cdf(mu / sigma) if problem.family == TRUNCATED_NORMAL else 1
    reach = np.maximum(mu - y, 0) + 8 * sigma
    below, above = (cdf((mu - x) / sigma) / kept for x in (y * NODES, y + reach * NODES))
    return WEIGHTS @ (y * (1 - below) ** 2 + reach * above**2) / 2


def mean_loss(p, problem, x, s, y):
    linear = p[len(x) + 1] + p[len(x) + 2 :] @ s
    sigma = np.exp(linear) if problem.log_scale else np.sqrt(np.maximum(linear, 1e-14))
    return case_losses(problem, y, p[0] + p[1 : len(x) + 1] @ x, sigma).mean()


def fitted(problem, x, s, y, **options):
    return fitting.fit(x[..., None], s[..., None], y[:, None], problem, **options)[: len(x) + len(s) + 2, 0]


def assert_optimal(problem, x, s, y):
    found = fitted(problem, x, s, y)
    slope, scale = (0 if problem.nonnegative else None, None), (None if problem.log_scale else 0, None)
    bounds = [(None, None), *[slope] * len(x), *[scale] * (len(s) + 1)]
    assert all(low is None or value >= low for value, (low, _) in zip(found, bounds, strict=True))
    best = minimize(mean_loss, found + 0.05, (problem, x, s, y), "L-BFGS-B", bounds=bounds).fun
    assert mean_loss(found, problem, x, s, y) <= best + 2e-5 * max(abs(best), problem.likelihood)
    return found


def simulated(family=NORMAL, n=300, predictors=1, c=0.5, d=1.0, seed=0):
    random = np.random.default_rng(seed)
    x = random.normal(1.5, 2, n) + random.normal(0, 0.6, (predictors, n))
    s = random.gamma(2, 0.5, (1, n))
    mu, sigma = 0.9 * x.mean(0) - 0.3, np.sqrt(c + d * s[0])
    if family == TRUNCATED_NORMAL:
        return x, s, stats.truncnorm.rvs(-mu / sigma, np.inf, mu, sigma, random_state=random)
    return x, s, np.maximum(random.normal(mu, sigma), 0 if family >= CENSORED_NORMAL else -np.inf)


@pytest.mark.parametrize("log_scale", [False, True])
@pytest.mark.parametrize("likelihood", [False, True])
@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_loss_and_scale_reaches_the_optimum(family, likelihood, log_scale):
    x, s, y = simulated(family, n=120, predictors=1 + log_scale)
    assert_optimal(Problem(family, likelihood, log_scale, False, 15), x, np.log(s) if log_scale else s, y)


@given(
    st.integers(0, 999), st.integers(60, 200), st.integers(1, 5), st.sampled_from([(0, 1), (1, 0), (1, 1)])
)
def test_any_sample_reaches_the_optimum_within_its_bounds(seed, n, predictors, scale):
    assert_optimal(PLAIN._replace(nonnegative=seed % 2 == 0), *simulated(NORMAL, n, predictors, *scale, seed))


def test_optima_on_the_bounds():
    x, s, y = simulated()
    assert assert_optimal(PLAIN, x, 1 / s, y)[3] == 0
    assert assert_optimal(PLAIN, x, np.sqrt(s), simulated(c=0)[2])[2] < 1e-6
    assert assert_optimal(PLAIN._replace(nonnegative=True), -x, s, y)[1] == 0


def test_degenerate_predictors():
    x, s, y = simulated(predictors=2)
    assert assert_optimal(PLAIN, x, 0 * s, y)[-1] == 0
    assert (assert_optimal(PLAIN, 0 * x + 3, s, y)[1:3] == 0).all()
    assert_optimal(PLAIN, x, s * (s > 1), y)
    assert abs(assert_optimal(PLAIN, np.stack([x[0], x[0], x[1], x.mean(0)]), s, y)).max() < 2


def test_a_constant_or_perfectly_forecast_truth():
    x, s, y = simulated()
    np.testing.assert_allclose(fitted(PLAIN, x, s, 0 * y + 271.5), [271.5, 0, 0, 0])
    np.testing.assert_allclose(fitted(PLAIN, x, s, 2 * x[0] + 1), [1, 2, 0, 0], atol=1e-4)


@pytest.mark.parametrize(("offset", "unit"), [(55000, 100), (0, 1e-6)])
def test_units_do_not_matter(offset, unit):
    x, s, y = simulated()
    a, b, c, d = fitted(PLAIN, offset + unit * x, unit**2 * s, offset + unit * y)
    restored = [(a + (b - 1) * offset) / unit, b, c / unit**2, d]
    np.testing.assert_allclose(restored, fitted(PLAIN, x, s, y), atol=1e-3)


def test_incomplete_cases_are_skipped_and_pooling_joins_points():
    x, s, y = simulated(n=9000)
    expected = fitted(PLAIN, x[:, 3:], s[:, 3:], y[3:])
    x[0, 0], s[0, 1], y[2] = np.nan, np.nan, np.inf
    pooled = fitting.fit(x.reshape(1, -1, 20), s.reshape(1, -1, 20), y.reshape(-1, 20), PLAIN, pool=True)
    np.testing.assert_allclose(pooled[:4, 0], expected, atol=1e-4)
    assert pooled[-1, 0] == 8997


@pytest.mark.parametrize("likelihood", [False, True])
def test_several_predictors_of_the_scale(likelihood):
    x, s, y = simulated(predictors=3)
    assert_optimal(PLAIN._replace(log_scale=True, likelihood=likelihood), x, np.vstack([np.log(s), x[:1]]), y)


@given(st.integers(1, 99))
def test_rolling_in_two_parts_with_fits_skipped_is_exactly_one_replay(cut):
    x, s, y = simulated(n=300)
    new = np.vstack([x, s, np.where(np.arange(300) % 7, y, np.nan)]).reshape(3, 100, 3).astype(np.float32)
    held, learnt, record = np.full((3, 30, 3), np.nan), np.zeros(3), np.full((9, 3), np.nan)
    replay = fitting.roll(held, new, learnt, record, np.arange(101), PLAIN)[0]
    for part in (new[:, :cut], new[:, cut:]):
        (record,), held, learnt = fitting.roll(held, part, learnt, record, np.array([part.shape[1]]), PLAIN)
    np.testing.assert_array_equal(record, replay[-1])
    np.testing.assert_allclose(record, fitting.fit(held[:1], held[1:2], held[2], PLAIN), atol=2e-3)

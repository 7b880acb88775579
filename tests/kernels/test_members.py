import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scoringrules
from hypothesis import given
from hypothesis import strategies as st

import gridcal
from gridcal.kernels import members, piecewise

LEVELS = np.array([0.001, 0.05, 0.1, 0.25, 0.3, 0.5, 0.6, 0.7, 0.9, 0.999])


def case(*values):
    return np.array(values, np.float32)[None, :, None]


@st.composite
def ensembles(draw):
    """Rounded members, so that they tie, with some missing."""
    random = np.random.default_rng(draw(st.integers(0, 1000)))
    shape = (draw(st.integers(1, 3)), draw(st.integers(2, 70)), draw(st.sampled_from([1, 2, 17])))
    values = draw(st.sampled_from([0, 300, 1e5])) + np.round(random.normal(size=shape) * 8) / 4
    values[:, 2:][random.random(shape)[:, 2:] < 0.2] = np.nan
    return values.astype(np.float32), (values[:, :1] + random.integers(-9, 9, values[:, :1].shape)).astype(
        "f4"
    )


def each_case(ensemble):
    for row, point in np.ndindex(ensemble.shape[::2]):
        values = ensemble[row, :, point].astype(float)
        yield np.s_[row, :, point], np.sort(values[~np.isnan(values)])


def test_every_size_is_sorted():
    for size in [*range(1, 70), 129, 930]:
        values = np.random.default_rng(size).normal(size=(1, size, 50)).astype(np.float32)
        found = members.quantile((np.arange(size) + 0.5) / size, values)
        np.testing.assert_array_equal(found, np.sort(values, axis=1))


def test_a_level_on_a_step_takes_the_member_that_reaches_it():
    for size in range(2, 130):
        found = members.quantile(np.arange(1, size) / size, case(*range(size)))
        np.testing.assert_array_equal(found.ravel(), np.arange(size - 1))


@given(ensembles())
def test_the_empirical_distribution_matches_other_libraries(data):
    ensemble, y = data
    quantiles, cdf, moments = (
        members.quantile(LEVELS, ensemble),
        members.cdf(y, ensemble),
        members.moments(ensemble),
    )
    scores = {"nrg": members.crps(y, ensemble), "fair": members.crps(y, ensemble, fair=True)}
    for at, x in each_case(ensemble):
        np.testing.assert_array_equal(quantiles[at], np.quantile(x, LEVELS - 1e-12, method="inverted_cdf"))
        np.testing.assert_allclose(
            [*cdf[at], *moments[at]], [(x <= y[at]).mean(), x.mean(), x.std()], 1e-6, 1e-6
        )
        for estimator, score in scores.items():
            expected = scoringrules.crps_ensemble(float(y[at][0]), x, estimator=estimator, backend="numpy")
            np.testing.assert_allclose(score[at], expected, rtol=1e-5, atol=1e-9)


def test_missing_members_are_skipped():
    assert members.crps(case(2), case(1, 3, np.nan)) == 0.5
    assert members.crps(case(2), case(1, 3, np.nan), fair=True) == 0
    assert members.crps(case(2), case(5, np.nan)) == 3
    assert np.isnan(members.crps(case(2), case(5, np.nan), fair=True))
    assert np.isnan(members.crps(case(2), case(np.nan, np.nan)))
    assert np.isnan(members.crps(case(np.nan), case(1, 3)))


@given(ensembles(), st.sampled_from([0, 1 / 3]))
def test_joined_members_match_numerical_integrals(data, a):
    ensemble, y = data
    quantiles, moments = piecewise.quantile(LEVELS, ensemble, a=a), piecewise.moments(ensemble, a=a)
    cdf, crps = piecewise.cdf(y + 0.0625, ensemble, a=a), piecewise.crps(y, ensemble, a=a)
    fine = (np.arange(20_000) + 0.5) / 20_000
    for at, x in each_case(ensemble):
        knots = [1.5 * x[0] - 0.5 * x[1], *x, 1.5 * x[-1] - 0.5 * x[-2]]
        positions = [0, *(np.arange(1, x.size + 1) - a) / (x.size + 1 - 2 * a), 1]
        sample = np.interp(fine, positions, knots)
        np.testing.assert_allclose(quantiles[at], np.interp(LEVELS, positions, knots), 2e-7, 2e-5)
        np.testing.assert_allclose(moments[at], [sample.mean(), sample.std()], 2e-7, 1e-4)
        np.testing.assert_allclose(cdf[at], (sample <= y[at] + 0.0625).mean(), atol=1e-4)
        score = 2 * (((y[at] < sample) - fine) * (sample - y[at])).mean()
        np.testing.assert_allclose(crps[at], score, atol=1e-4)


@pytest.mark.parametrize(("a", "method"), [(0, "weibull"), (1 / 3, "median_unbiased")])
def test_positions_are_numpys(a, method):
    values, levels = case(4, 1, 9, 2, 6), np.array([0.2, 0.5, 0.8])
    expected = np.quantile(values, levels, method=method)
    np.testing.assert_allclose(piecewise.quantile(levels, values, a=a).ravel(), expected, rtol=1e-6)


def test_ties_and_single_members_are_point_masses():
    x, tied, single = case(-1, 0, 1, 4, 6, np.inf), case(0, 0, 0, 4), case(np.nan, 1)
    np.testing.assert_allclose(piecewise.cdf(x, tied, a=0).ravel(), [0, 0.6, 0.65, 0.8, 1, 1], rtol=1e-6)
    np.testing.assert_allclose(piecewise.pdf(x, tied, a=0).ravel(), [0, np.inf, 0.05, 0.1, 0, 0], rtol=1e-6)
    assert piecewise.cdf(x, single, a=0).ravel().tolist() == [0, 0, 1, 1, 1, 1]
    assert (piecewise.quantile(LEVELS, single, a=0) == 1).all()
    assert piecewise.crps(case(4), single, a=0) == 3


def test_processes_share_a_cache_outside_an_installation_that_cannot_hold_it(tmp_path):
    kernels = tmp_path / "gridcal" / "kernels"
    shutil.copytree(
        Path(gridcal.__file__).parent, kernels.parent, ignore=shutil.ignore_patterns("__pycache__")
    )
    (kernels / "__pycache__").touch()  # unlike permissions, a file in the way stops root too
    script = (
        "import numpy as np; from gridcal.kernels import members as m;"
        "print(m.moments(np.array([[[1.], [3.]]])).ravel(), len(m._moments.compiled.stats.cache_hits))"
    )
    env = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    env |= {"HOME": str(tmp_path), "XDG_CACHE_HOME": str(tmp_path / "cache")}

    def start():
        command = [sys.executable, "-c", script]
        return subprocess.Popen(command, cwd=tmp_path, env=env, stdout=subprocess.PIPE, text=True)

    assert all(process.communicate()[0].startswith("[2. 1.]") for process in [start(), start()])
    assert start().communicate()[0] == "[2. 1.] 1\n"

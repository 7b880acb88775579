"""The normal distribution and Student's t, from SciPy's special functions.

Arrays are (row, value, point) and broadcast. Where `dof` is not finite, the distribution is normal.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

_NORMAL = np.full((1, 1, 1), np.inf, np.float32)
# The CRPS is |y − mean| to float32 precision long before |z| gets here, and z² still fits.
_FAR = 1e15


def quantile(levels: np.ndarray, mean: np.ndarray, sd: np.ndarray, dof: np.ndarray = _NORMAL) -> np.ndarray:
    """The quantiles at 1-D `levels`."""
    z = special.ndtri(levels)[None, :, None]
    if np.isfinite(dof).any():
        # The inverse of t is slow, and a block holds few distinct degrees of freedom.
        distinct, which = np.unique(np.where(np.isfinite(dof), dof, np.inf)[:, 0], return_inverse=True)
        table = np.where(np.isinf(distinct), z[0], special.stdtrit(distinct.astype(float), levels[:, None]))
        z = table.astype(np.float32)[:, which].transpose(1, 0, 2)
    return mean + _scale(mean, sd, dof) * z.astype(np.float32, copy=False)


def cdf(x: np.ndarray, mean: np.ndarray, sd: np.ndarray, dof: np.ndarray = _NORMAL) -> np.ndarray:
    """P(Y ≤ x)."""
    z = _standardised(x, mean, _scale(mean, sd, dof))
    return _by_kind(special.ndtr, lambda z, dof: special.stdtr(dof, z), z, dof)


@np.errstate(all="ignore")
def pdf(x: np.ndarray, mean: np.ndarray, sd: np.ndarray, dof: np.ndarray = _NORMAL) -> np.ndarray:
    """The density, which is infinite at a point mass."""
    sd = _scale(mean, sd, dof)
    density = _by_kind(_normal_pdf, _student_pdf, _standardised(x, mean, sd), dof)
    return np.where((sd == 0) & ~np.isnan(x), np.where(x == mean, np.inf, 0), density / sd)


@np.errstate(all="ignore")
def moments(mean: np.ndarray, sd: np.ndarray, dof: np.ndarray = _NORMAL) -> np.ndarray:
    """The mean and the standard deviation."""
    sd = _scale(mean, sd, dof)
    widening = np.where(np.isfinite(dof), np.sqrt(dof / np.maximum(dof - 2, 0)), 1)
    undefined = np.isnan(sd) | ((dof <= 1) & (sd > 0))
    return np.concatenate([np.where(undefined, np.nan, mean), np.where(sd == 0, 0, sd * widening)], axis=1)


@np.errstate(all="ignore")
def crps(truth: np.ndarray, mean: np.ndarray, sd: np.ndarray, dof: np.ndarray = _NORMAL) -> np.ndarray:
    """The CRPS in closed form."""
    sd = _scale(mean, sd, dof)
    z = _standardised(truth, mean, sd)
    return np.where(abs(z) > _FAR, abs(truth - mean), sd * _by_kind(_normal_crps, _student_crps, z, dof))


def _scale(mean: np.ndarray, sd: np.ndarray, dof: np.ndarray) -> np.ndarray:
    """`sd` for every case, NaN where the parameters describe no distribution."""
    return np.where(np.isfinite(mean) & np.isfinite(sd) & (sd >= 0) & ~(dof <= 0), abs(sd), np.nan)


@np.errstate(all="ignore")
def _standardised(x: np.ndarray, mean: np.ndarray, sd: np.ndarray) -> np.ndarray:
    return np.where((sd == 0) & (x == mean), np.inf, (x - mean) / sd)


def _by_kind(
    normal: Callable[..., np.ndarray], student: Callable[..., np.ndarray], z: np.ndarray, dof: np.ndarray
) -> np.ndarray:
    result = normal(z)
    if np.isfinite(dof).any():
        dof = np.broadcast_to(dof, z.shape)
        heavy = np.isfinite(dof) & ~np.isnan(z)
        result[heavy] = student(z[heavy].astype(np.float64), dof[heavy].astype(np.float64))
    return result


def _normal_pdf(z: np.ndarray) -> np.ndarray:
    return np.exp(-0.5 * z * z) * (2 * np.pi) ** -0.5


def _normal_crps(z: np.ndarray) -> np.ndarray:
    return z * special.erf(z * 0.5**0.5) + 2 * _normal_pdf(z) - np.pi**-0.5


def _student_pdf(z: np.ndarray, dof: np.ndarray) -> np.ndarray:
    return np.exp(-(dof + 1) / 2 * np.log1p(z * z / dof) - special.betaln(0.5, dof / 2)) / np.sqrt(dof)


def _student_crps(z: np.ndarray, dof: np.ndarray) -> np.ndarray:
    """E|T − z| − E|T − T′| / 2."""
    distance = z * (2 * special.stdtr(dof, z) - 1) + 2 * _student_pdf(z, dof) * (dof + z * z) / (dof - 1)
    betas = np.exp(special.betaln(0.5, dof - 0.5) - 2 * special.betaln(0.5, dof / 2))
    return np.where(dof > 1, distance - 2 * np.sqrt(dof) / (dof - 1) * betas, np.inf)

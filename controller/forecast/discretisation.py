"""A distribution cut into bands: each band's probability, and the mean within it.

Parameters may be arrays over steps. Cuts and results then have the bands on their first axis.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from controller.forecast.timeline import Ints
from controller.series.timegrid import Floats

CUTS_SD = np.array([-1.0, 1.0])
"""Three levels are cut where a Normal distribution is one standard deviation from its mean."""
CUT_QUANTILES = special.ndtr(CUTS_SD)
PROBABILITIES = np.diff(CUT_QUANTILES, prepend=0.0, append=1.0)


def _bands(below: ArrayLike, mean_below: ArrayLike, mean: ArrayLike) -> tuple[Floats, Floats]:
    """Return each band's probability and mean, from the probability and partial mean below each cut."""
    whole = np.broadcast_to(np.asarray(mean, dtype=np.float64), (1, *np.shape(below)[1:]))
    probabilities = np.diff(np.asarray(below), axis=0, prepend=0.0, append=1.0)
    sums = np.diff(np.asarray(mean_below), axis=0, prepend=0.0, append=whole)
    return probabilities, sums / np.maximum(probabilities, 1e-300)


def normal_bands(mean: Floats | float, sd: Floats | float, cuts: Floats) -> tuple[Floats, Floats]:
    z = (cuts - mean) / sd
    below = special.ndtr(z)
    return _bands(below, mean * below - sd * np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi), mean)


def weibull_bands(shape: Floats | float, scale: Floats | float, cuts: Floats) -> tuple[Floats, Floats]:
    reduced, mean = (cuts / scale) ** shape, scale * special.gamma(1 + 1 / shape)
    return _bands(-np.expm1(-reduced), mean * special.gammainc(1 + 1 / shape, reduced), mean)


def beta_bands(alpha: Floats | float, beta: Floats | float, cuts: Floats) -> tuple[Floats, Floats]:
    mean = alpha / (alpha + beta)
    return _bands(special.betainc(alpha, beta, cuts), mean * special.betainc(alpha + 1, beta, cuts), mean)


def normal_levels(mean: Floats, sd: Floats) -> Floats:
    return mean + sd * normal_bands(0.0, 1.0, CUTS_SD)[1][:, None]


def weibull_levels(mean: Floats, sd: Floats) -> Floats:
    # The shape follows from the coefficient of variation by Justus's approximation.
    shape = np.clip(sd / np.maximum(mean, 1e-9), 1e-4, 2.0) ** -1.086
    scale = 1 / special.gamma(1 + 1 / shape)
    cuts = scale * (-np.log1p(-CUT_QUANTILES[:, None])) ** (1 / shape)
    return np.where(sd > 0, mean * weibull_bands(shape, scale, cuts)[1], mean)


def beta_levels(mean: Floats, sd: Floats, highest: Floats) -> Floats:
    """Return three levels of a Beta distribution from 0 to `highest`, fitted by its moments."""
    highest = np.maximum(highest, 1e-9)
    share = np.clip(mean / highest, 1e-3, 1 - 1e-3)
    size = np.clip(share * (1 - share) / np.maximum(sd / highest, 1e-9) ** 2 - 1, 2.0, 1e6)
    alpha, beta = share * size, (1 - share) * size
    cuts = special.betaincinv(alpha, beta, CUT_QUANTILES[:, None])
    return np.where(sd > 0, highest * beta_bands(alpha, beta, cuts)[1], mean)


def combinations(*factors: Floats) -> tuple[Ints, Floats]:
    """Return every choice of one level from each factor (factors by scenarios), and its probability."""
    choices = np.indices([len(factor) for factor in factors]).reshape(len(factors), -1)
    return choices, np.prod([factor[choice] for factor, choice in zip(factors, choices, strict=True)], axis=0)


def orthogonal_array(factors: int) -> Floats:
    """Return Taguchi's two-level array L4, L8, L16 and so on, as -1 and 1: runs by factors."""
    runs = 1 << factors.bit_length()
    shared_bits = np.bitwise_count(np.arange(runs)[:, None] & np.arange(1, factors + 1))
    return np.where(shared_bits % 2, 1.0, -1.0)

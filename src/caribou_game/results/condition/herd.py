"""Recruitment, survival and growth of an average boreal herd (Johnson et al. 2020, doi:10.1111/1365-2664.13637)."""

from __future__ import annotations

import numpy as np

#: The logarithm of each rate is linear in 1 and the human and fire percentages: the coefficients, their
#: standard errors, and the precision of the beta distribution in which herds scatter about the rate.
_RECRUITMENT = (-1.023, -0.017, -0.0081), (0.0612, 0.00153, 0.00204), 19.86
_SURVIVAL = (-0.142, -0.0008, 0.0), (0.00791, 0.000128, 0.0), 63.44
#: Standard deviations on each side that hold 95% of a normal distribution.
_WIDTH = 1.96


def herd(human: np.ndarray, fire: np.ndarray) -> dict[str, np.ndarray]:
    """The rates at these disturbed shares. About 95% of single herds lie from ``growth_low`` to ``growth_high``."""
    terms = np.column_stack([np.ones(len(human)), 100 * human, 100 * fire])
    recruitment, recruitment_variance = _rate(terms, *_RECRUITMENT)
    fitted, fitted_variance = _rate(terms, *_SURVIVAL)
    survival = (46 * fitted - 0.5) / 45  # the regression was fitted to (45 S + 0.5) / 46, which is never 1
    growth = survival * (1 + recruitment / 2)
    variance = (46 / 45 * (1 + recruitment / 2)) ** 2 * fitted_variance + (survival / 2) ** 2 * recruitment_variance
    margin = _WIDTH * np.sqrt(variance)
    rates = {"recruitment": recruitment, "survival": survival, "growth": growth}
    return rates | {"growth_low": growth - margin, "growth_high": growth + margin}


def _rate(
    terms: np.ndarray, coefficients: tuple[float, ...], errors: tuple[float, ...], precision: float
) -> tuple[np.ndarray, np.ndarray]:
    """A mean rate, and its variance for one herd: the scatter among herds plus the error of the coefficients."""
    mean = np.exp(terms @ coefficients)
    return mean, mean * (1 - mean) / (1 + precision) + mean**2 * ((terms * errors) ** 2).sum(axis=1)

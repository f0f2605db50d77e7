"""The arctangent as a polynomial, and the floors that go with it, for compiled kernels."""

import math

import numpy as np

TINY = 1e-30  # keeps roots away from zero; far below any squared length after scaling
NEAR_SIDE = 1 / 128  # below this share of a squared length, (P + Q)² − |v|² has lost its digits
NOISE = 16 * 2.0**-52  # of X / (P + Q + R + S)⁴ in float64
TAN_EIGHTH = math.tan(math.pi / 8)


def _arctan_series(degree: int, derivative: int = 0) -> tuple[float, ...]:
    """Near-minimax coefficients of atan(t) / (2π t), or of a derivative, in t² ≤ tan²(π/8)."""
    taylor = np.polynomial.Polynomial([(-1) ** n / (2 * n + 1) / math.tau for n in range(30)])
    fit = np.polynomial.Chebyshev.interpolate(taylor.deriv(derivative), degree, [0, TAN_EIGHTH**2])
    return tuple(fit.convert(kind=np.polynomial.Polynomial).coef.astype(float).tolist()[::-1])


SERIES_32, SERIES_64 = _arctan_series(4), _arctan_series(10)
SLOPE_32, SLOPE_64 = _arctan_series(4, derivative=1), _arctan_series(11, derivative=1)

"""The fixed random numbers that every valuation shares, and the weights that smooth a quantile."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from xvamon.models.arrays import Floats, Ints, Singles

_BITS = 30
_SEED = 20_260_302


class Quantiles(NamedTuple):
    """Each quantile's weights on the largest `counts` values, from the top."""

    counts: Ints
    weights: Floats


def aligned_rows(rows: int, paths: int) -> Singles:
    """Uninitialised, and starting on a cache line, since a vector load that straddles two costs double."""
    memory = np.empty(rows * paths + 16, np.float32)
    start = -memory.ctypes.data % 64 // 4
    return memory[start : start + rows * paths].reshape(rows, paths)


@lru_cache(maxsize=16)
def normals(dimensions: int, paths: int) -> Singles:
    """(dimensions, paths): shifted Sobol points, made to have mean 0 and, where there are enough, unit covariance."""
    from scipy.stats import qmc  # slow to import, and not every command values something

    bits = (paths - 1).bit_length()
    points = qmc.Sobol(dimensions, scramble=False, bits=_BITS).random_base2(bits)[:paths].T
    shifts = np.random.default_rng(_SEED).integers(1 << _BITS, size=(dimensions, 1)) >> (_BITS - bits)
    draws = ndtri((((points * (1 << bits)).astype(np.int64) ^ shifts) + 0.5) / (1 << bits))
    draws -= draws.mean(axis=1, keepdims=True)
    draws /= draws.std(axis=1, keepdims=True)
    leading = draws[: paths // 8]
    leading[:] = np.linalg.solve(np.linalg.cholesky(leading @ leading.T / paths), leading)
    out = aligned_rows(dimensions, paths)
    out[:] = draws
    return out


@lru_cache(maxsize=16)
def quantile_weights(levels: tuple[float, ...], paths: int) -> Quantiles:
    """Triangular weights on the ranks around each level, centred so that they are unbiased for a normal value.

    Averaging some sixty ranks makes the quantile a smooth function of the market, with a stable derivative.
    """
    from_top = (np.arange(paths) + 0.5) / paths
    weights = np.empty((len(levels), paths))
    for row, level in zip(weights, levels, strict=True):
        half_width = max(min(0.3 * (1 - level), 0.03) * min(2048 / paths, 1) ** (1 / 3), 1.5 / paths)
        z = ndtri(level)
        bias = half_width**2 / 12 * z * np.sqrt(2 * np.pi) * np.exp(z * z / 2)
        row[:] = np.maximum(1 - np.abs(from_top - min(1 - level + bias, 1 - level + half_width / 2)) / half_width, 0)
        row /= row.sum()
    counts = np.array([np.flatnonzero(row)[-1] + 1 for row in weights])
    return Quantiles(counts, np.ascontiguousarray(weights[:, : counts.max()]))

"""Correlations of the drivers, repaired where the quotes contradict each other."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from xvamon.models.arrays import Floats
from xvamon.models.market.quotes import Values, correlated_factors

Pair = tuple[str, str]
Caveat = tuple[frozenset[str], str]
"""A problem for any valuation that uses all of these factors."""

_ROUNDING = 1e-12
_NOTICEABLE = 1e-6


@dataclass(frozen=True, eq=False)
class CorrelationMatrix:
    """Pairs are in alphabetical order, and those left out are uncorrelated."""

    quoted: Mapping[Pair, float]
    in_use: Mapping[Pair, float]
    caveats: tuple[Caveat, ...] = ()

    @classmethod
    def from_quotes(cls, quotes: Values) -> "CorrelationMatrix":
        quoted = {}
        for key, value in quotes.items():
            one, other, sign = correlated_factors(key)
            quoted[one, other] = sign * value
        raw, in_use = cls(quoted, quoted), dict(quoted)
        for factors in _connected(pair for pair, value in quoted.items() if value):
            matrix = raw.matrix(factors)
            if np.linalg.eigvalsh(matrix)[0] < -_ROUNDING:
                repaired = nearest_correlation(matrix)[np.triu_indices(len(factors), 1)]
                in_use.update(zip(combinations(factors, 2), repaired.tolist(), strict=True))
        return cls(quoted, in_use)

    def between(self, one: str, other: str) -> float:
        return 1.0 if one == other else self.in_use.get((one, other) if one < other else (other, one), 0.0)

    def matrix(self, factors: Sequence[str]) -> Floats:
        entries = [self.between(one, other) for one in factors for other in factors]
        return np.array(entries, dtype=np.float64).reshape(len(factors), len(factors))

    def problems(self, factors: Sequence[str]) -> tuple[str, ...]:
        found = [text for needed, text in self.caveats if needed.issubset(factors)]
        pairs = [pair for pair in combinations(sorted(factors), 2) if pair in self.in_use]
        change, worst = max(((abs(self.in_use[p] - self.quoted.get(p, 0.0)), p) for p in pairs), default=(0.0, None))
        if worst and change > _NOTICEABLE:
            found.append(
                "the correlation matrix is not positive semi-definite and was repaired: the largest change here is "
                f"CORR/{worst[0]}/{worst[1]}, from {self.quoted.get(worst, 0.0):.3f} to {self.in_use[worst]:.3f}"
            )
        return tuple(found)


def _connected(pairs: Iterable[Pair]) -> Iterator[list[str]]:
    groups: dict[str, set[str]] = {}
    for one, other in pairs:
        small, large = sorted((groups.setdefault(one, {one}), groups.setdefault(other, {other})), key=len)
        if small is not large:
            large |= small
            groups.update(dict.fromkeys(small, large))
    return (sorted(group) for group in {id(group): group for group in groups.values()}.values())


def nearest_correlation(matrix: Floats) -> Floats:
    """The nearest in the Frobenius norm, by Higham's alternating projections with Dykstra's correction."""
    unit, correction = matrix, np.zeros_like(matrix)
    for _ in range(500):
        eigenvalues, vectors = np.linalg.eigh(unit - correction)
        positive = (vectors * np.maximum(eigenvalues, 0.0)) @ vectors.T
        correction = positive - (unit - correction)
        unit = positive.copy()
        np.fill_diagonal(unit, 1.0)
        if np.abs(np.diag(positive) - 1).max() < _ROUNDING:
            break
    scale = np.sqrt(np.diag(positive))  # keeps it positive even where the iteration was cut short
    return np.clip(positive / np.outer(scale, scale), -1.0, 1.0)

"""Loops over the paths, written so that they compile to vector instructions."""

import numpy as np
from numpy import float32 as f4

from xvamon.models.arrays import Floats, Singles
from xvamon.models.compiled import inlined, nested

DENSITY_AT_ZERO = 0.3989422804014327


@inlined
def exp(x: f4) -> f4:
    """To a relative 2e-7. The library's exponential is a call, which stops a loop from vectorising."""
    x = min(max(x, f4(-60.0)), f4(60.0))
    n = np.floor(x * f4(1.4426950408889634) + f4(0.5))
    r = x - n * f4(0.6931471805599453)
    tail = f4(1 / 24) + r * (f4(1 / 120) + r * (f4(1 / 720) + r * f4(1 / 5040)))
    series = f4(1.0) + r * (f4(1.0) + r * (f4(0.5) + r * (f4(1 / 6) + r * tail)))
    return series * np.int32((np.int32(n) + np.int32(127)) << np.int32(23)).view(np.float32)


@inlined
def normal(d: f4) -> tuple[f4, f4]:
    """The standard normal distribution function, to 1e-7 (Abramowitz and Stegun 26.2.17), and the density."""
    size = min(abs(d), f4(9.0))
    density = f4(DENSITY_AT_ZERO) * exp(f4(-0.5) * size * size)
    t = f4(1.0) / (f4(1.0) + f4(0.2316419) * size)
    series = f4(-0.356563782) + t * (f4(1.781477937) + t * (f4(-1.821255978) + t * f4(1.330274429)))
    tail = density * t * (f4(0.319381530) + t * series)
    return (f4(1.0) - tail if d > 0 else tail), density


@nested
def fill(out: Singles, value: float) -> None:
    single = f4(value)
    for p in range(len(out)):
        out[p] = single


@nested
def exponentiate(out: Singles, row: Singles) -> None:
    for p in range(len(out)):
        out[p] = exp(row[p])


@nested
def multiply(out: Singles, scale: float, a: Singles, b: Singles) -> None:
    single = f4(scale)
    for p in range(len(out)):
        out[p] = single * a[p] * b[p]


@nested
def scale_by(out: Singles, row: Singles) -> None:
    for p in range(len(out)):
        out[p] *= row[p]


@nested
def add(out: Singles, scale: float, row: Singles) -> None:
    single = f4(scale)
    for p in range(len(out)):
        out[p] += single * row[p]


@nested
def add_product(out: Singles, scale: float, a: Singles, b: Singles) -> None:
    single = f4(scale)
    for p in range(len(out)):
        out[p] += single * a[p] * b[p]


@inlined
def _entry(coefficients: Floats, count: int, k: int) -> f4:
    return f4(coefficients[k] if k < count else 0.0)


@nested
def combine(out: Singles, constant: float, weights: Floats, rows: Singles, count: int) -> None:
    """out = constant + Σ weights[k] rows[k] for k < count, four rows to a pass."""
    fill(out, constant)
    for k in range(0, count, 4):
        wa, wb = _entry(weights, count, k), _entry(weights, count, k + 1)
        wc, wd = _entry(weights, count, k + 2), _entry(weights, count, k + 3)
        a, b, c, d = rows[k], rows[min(k + 1, count - 1)], rows[min(k + 2, count - 1)], rows[min(k + 3, count - 1)]
        for p in range(len(out)):
            out[p] += wa * a[p] + wb * b[p] + wc * c[p] + wd * d[p]


@nested
def polynomial(out: Singles, coefficients: Floats, count: int, x: Singles) -> None:
    """out = Σ coefficients[k] x^k for k < count, by Horner's rule, four powers to a pass."""
    fill(out, 0.0)
    for k in range((count - 1) // 4 * 4, -1, -4):
        a, b = _entry(coefficients, count, k), _entry(coefficients, count, k + 1)
        c, d = _entry(coefficients, count, k + 2), _entry(coefficients, count, k + 3)
        for p in range(len(out)):
            out[p] = a + x[p] * (b + x[p] * (c + x[p] * (d + x[p] * out[p])))


@nested
def pull(dots: Floats, seeds: Singles, a: Singles, b: Singles) -> None:
    """Each measure's derivative in a parameter, given that the net value's on each path is a × b."""
    first, second, third, fourth = seeds[0], seeds[1], seeds[2], seeds[3]
    s0 = s1 = s2 = s3 = f4(0.0)
    for p in range(len(a)):
        tangent = a[p] * b[p]
        s0 += first[p] * tangent
        s1 += second[p] * tangent
        s2 += third[p] * tangent
        s3 += fourth[p] * tangent
    dots[0], dots[1], dots[2], dots[3] = s0, s1, s2, s3

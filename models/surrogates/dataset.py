"""From labelled markets to the small, well-scaled problem that the twin network solves, and back."""

from dataclasses import dataclass

import numpy as np

from xvamon.models.arrays import Floats
from xvamon.models.exposure.layout import PFE
from xvamon.models.surrogates.labels import Label
from xvamon.models.surrogates.surrogate import Network, Surrogate

INPUTS, HIDDEN, COMPONENTS = 32, 64, 32
_LEAST_VARIANCE = 1e-12


@dataclass(frozen=True, eq=False)
class Dataset:
    """What the base surrogate misses. Every netting set's has the same shapes, so that they train as one batch."""

    inputs: Floats  # (markets, INPUTS)
    values: Floats  # (markets, COMPONENTS)
    slopes: Floats  # (markets, INPUTS, COMPONENTS)
    projection: Floats  # (parameters, INPUTS): from features to inputs
    outer: Floats  # (COMPONENTS, 3 × width): from components to outputs
    strengths: Floats  # (INPUTS,): how much the outputs depend on each input

    def network(self, inner: Floats, mix: Floats) -> Network:
        """`inner` is (1 + INPUTS, HIDDEN), its first row the biases."""
        folded = np.vstack([inner[:1], self.projection @ inner[1:]])
        return Network(*(np.ascontiguousarray(a, np.float32) for a in (folded, mix, self.outer)))


def _leading(second_moment: Floats, count: int) -> tuple[Floats, Floats]:
    """The largest eigenvalues and their vectors, padded with zeros."""
    values, vectors = np.linalg.eigh(second_moment)
    values, vectors, missing = values[::-1][:count], vectors[:, ::-1][:, :count], max(count - len(values), 0)
    return np.pad(np.maximum(values, 0), (0, missing)), np.pad(vectors, ((0, 0), (0, missing)))


def dataset_of(base: Surrogate, labels: list[Label], typical_moves: Floats) -> Dataset:
    """Differential PCA: whitens the features, then keeps the directions in which the missing part has most slope."""
    space, centre = base.space, base.curvature.centre
    parameters = np.array([label.parameters for label in labels])
    truth = np.array([label.values for label in labels])
    scale = np.array([label.profiles for label in labels]).max(axis=2).mean(axis=0)
    scale[:PFE] = np.maximum(scale[:PFE], 0.02 * scale[:PFE].max())
    scale = np.repeat(np.maximum(scale, 1e-6)[:, None], truth.shape[2], axis=1)
    scale[:PFE, 0] *= 1e6  # today's EPE and ENE are published from today's PFE
    scale = scale.ravel()
    missed = (truth - base.values(parameters)).reshape(len(labels), -1) / scale
    slopes = np.array([label.jacobian - base.jacobian(label.parameters) for label in labels])
    slopes = slopes.reshape(*parameters.shape, -1) / scale * np.exp(-space.bend * (parameters - centre))[..., None]
    # Next to a kink a slope is a jump that no smooth network should chase.
    slopes = _clipped(slopes * space.unit[:, None]) / space.unit[:, None]

    standard = typical_moves / space.unit
    variances, axes = np.linalg.eigh(standard.T @ standard / len(standard))
    kept = variances > _LEAST_VARIANCE
    whiten = axes[:, kept] / np.sqrt(variances[kept]) / space.unit[:, None]
    slopes = (axes[:, kept] * np.sqrt(variances[kept]) * space.unit[:, None]).T @ slopes
    strengths, directions = _leading((slopes @ slopes.transpose(0, 2, 1)).mean(axis=0), INPUTS)
    slopes = directions.T @ slopes

    stacked = np.vstack([missed, slopes.reshape(-1, slopes.shape[2])])
    _, components = _leading(stacked.T @ stacked, COMPONENTS)
    size = max(np.sqrt((missed**2).sum(axis=1).mean()), 1e-12)
    projection = whiten @ directions
    return Dataset(
        inputs=space.features(parameters - centre) @ projection,
        values=missed @ components / size,
        slopes=slopes @ components / size,
        projection=projection,
        outer=components.T * scale * size,
        strengths=np.sqrt(strengths / max(strengths[0], 1e-300)),
    )


def _clipped(slopes: Floats) -> Floats:
    """Scales down the few outputs whose slopes are far larger than most."""
    sizes = np.sqrt((slopes**2).sum(axis=1, keepdims=True))
    ceiling = 3 * np.quantile(sizes, 0.98)
    return slopes * np.minimum(1, ceiling / np.maximum(sizes, 1e-300))


def initial_weights(dataset: Dataset, random: np.random.Generator, earlier: Network | None) -> Floats:
    """(1 + INPUTS, HIDDEN). An earlier network's units are carried over if it read the same parameters."""
    if earlier is not None and earlier.inner.shape == (1 + len(dataset.projection), HIDDEN):
        carried = np.linalg.lstsq(dataset.projection, earlier.inner[1:].astype(float), rcond=1e-9)[0]
        return np.vstack([earlier.inner[:1], carried])
    weights = random.standard_normal((INPUTS, HIDDEN)) * np.sqrt(dataset.strengths)[:, None]
    weights *= 0.5 / np.maximum(np.linalg.norm(weights, axis=0), 1e-30)
    return np.vstack([random.normal(0, 0.5, HIDDEN), weights])

"""The networks' weights, and their forecasts. scripts/train makes the weights."""

import functools
import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from epidask.errors import EpidaskError
from epidask.forecasting.learnt import features
from epidask.forecasting.learnt.features import HORIZONS
from epidask.forecasting.quantiles import NORMAL
from epidask.numerics.arrays import Array, by_blocks

WEIGHTS = Path(__file__).with_name("weights.npz")
_BELOW = np.minimum(NORMAL, 0)
_ABOVE = np.maximum(NORMAL, 0)
# For each step a network gives a median, then the size of each of these: the spread below and
# above it, and a heavier tail on either side. So its quantiles never cross.
SHAPES = np.array([_BELOW, _ABOVE, 0.3 * _BELOW**3, 0.3 * _ABOVE**3])
# Untrained, the sizes are about those of a usual forecast.
SIZE_SHIFTS = np.array([1.2, 1.2, 3.0, 3.0])
# Beyond the steps that were learnt, the spread grows as a random walk's, up to this many times.
_WIDEST = 2.0


@dataclass(frozen=True)
class Networks:
    layers: list[tuple[Array, Array]]
    """Weights (network, input, output) and biases (network, 1, output)."""
    trained_on: dict[str, dict[str, str]]
    """For each source, its makers and its first and last date."""

    def _outputs(self, values: Array) -> Array:
        """Return the (location, network, output) values of the last layer."""
        for depth, (weights, biases) in enumerate(self.layers):
            if depth:
                # This is x times its logistic function, by the quicker tanh.
                values *= 0.5
                values += values * np.tanh(values)
            values = values @ weights + biases
        return values.swapaxes(0, 1)

    def quantiles(self, inputs: Array, horizon: int) -> Array:
        """Return the (location, horizon, level) log ratios: median + sum of softplus(size) shape.

        The median and the sizes are each the mean over the networks.
        """
        outputs = by_blocks(self._outputs, inputs).astype(float)
        outputs = outputs.reshape(len(inputs), -1, HORIZONS, 1 + len(SHAPES))
        median = outputs[..., :1].mean(axis=1)
        sizes = np.logaddexp(outputs[..., 1:] - SIZE_SHIFTS, 0).mean(axis=1)
        spread = np.einsum("lhs,sq->lhq", sizes, SHAPES)
        ahead = np.arange(1, horizon + 1)
        learnt = np.minimum(ahead, HORIZONS) - 1
        widening = np.sqrt(ahead / HORIZONS).clip(1, _WIDEST)
        return np.asarray(median[:, learnt] + spread[:, learnt] * widening[:, None])


@functools.cache
def _loaded(path: Path) -> Networks:
    with np.load(path) as file:
        if file["inputs"].tolist() != features.names():
            raise EpidaskError(
                f"{path} was trained on other inputs than this epidask makes. Install epidask "
                "again, or run scripts/train/train.py."
            )
        depth = sum(name.startswith("weights") for name in file)
        layers = [
            (file[f"weights{k}"].astype("f4"), file[f"biases{k}"].astype("f4")[:, None])
            for k in range(depth)
        ]
        return Networks(layers, json.loads(str(file["trained_on"])))


def networks() -> Networks:
    return _loaded(WEIGHTS)

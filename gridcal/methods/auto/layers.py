"""Small networks of one hidden layer beside a linear path, trained side by side with Adam.

Arrays are float32 and without units. An input of zero stands for a missing one.
"""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

NETWORKS, UNITS, _OUTPUTS = 5, 48, 2
_SOFTNESS = 0.03

_BATCH, _RATE, _DECAY = 256, 0.01, 0.25
_MOMENTA, _LEAST_SLOPE, _SMOOTHING = (0.9, 0.99), 1e-3, 0.98
_STEPS, _MOST_STEPS = 10, 4000  # times the root of the number of cases
_CHECKS, _HELD_OUT_CASES = 12, 8192  # how often each network is scored, and on how many cases
_CACHED_CASES = 512

#: For some cases (network, case) and their outputs (network, output, case): the loss, or its gradient.
Loss = Callable[[np.ndarray, np.ndarray], np.ndarray]


class Layers(NamedTuple):
    """The weights of all networks."""

    #: (network, unit + output, input): into the hidden units, and then straight into the outputs.
    first: np.ndarray
    #: (network, output, unit)
    second: np.ndarray

    def each(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each network's outputs, its hidden units, and these over their slopes, for inputs (network, input, case)."""
        sums, units = self.first @ x, self.second.shape[-1]
        # A smooth ramp: with a kink, the last digit of an input would change the course of training.
        root = np.sqrt(sums[:, :units] ** 2 + _SOFTNESS)
        hidden = sums[:, :units] + root
        return self.second @ hidden + sums[:, units:], hidden, root

    def mean(self, x: np.ndarray) -> np.ndarray:
        """The networks' mean as (output, case), for inputs (input, case)."""
        parts = np.array_split(x, -(-x.shape[1] // _CACHED_CASES) or 1, axis=1)
        return np.hstack([self.each(own)[0].mean(0) for own in parts])

    @classmethod
    def trained(cls, x: np.ndarray, fold: np.ndarray, masks: np.ndarray, loss: Loss, gradient: Loss) -> Self:
        """Network k learns from the cases outside fold k, and stops where it scores best on those within.

        Each case of a batch is multiplied by a random row of `masks`, so that the networks cope without some inputs.
        """
        random, steps = np.random.default_rng(0), int(min(_STEPS * len(x) ** 0.5, _MOST_STEPS))
        first = random.normal(0, x.shape[1] ** -0.5, (NETWORKS, UNITS + _OUTPUTS, x.shape[1]))
        first[:, UNITS:] = 0
        weights = cls(first.astype(np.float32), np.zeros((NETWORKS, _OUTPUTS, UNITS), np.float32))
        smooth, best = (cls(*(own.copy() for own in weights)) for _ in range(2))
        speeds, squares = (cls(*map(np.zeros_like, weights)) for _ in range(2))

        def drawn(inside: bool, size: int) -> np.ndarray:
            rows = (np.flatnonzero((fold == k) == inside) for k in range(NETWORKS))
            return np.stack(
                [np.resize(random.permutation(own if own.size else len(x)), size) for own in rows]
            )

        held, least = drawn(True, min(_HELD_OUT_CASES, len(x))), np.full(NETWORKS, np.inf)
        for step, rows in enumerate(np.split(drawn(False, (steps + 1) * _BATCH), steps + 1, axis=1)):
            if step == 0 or (steps - step) % -(-steps // _CHECKS) == 0:
                score = loss(held, smooth.each(x[held].mT)[0]).mean(1)
                for kept, own in zip(best, smooth, strict=True):
                    kept[score < least] = own[score < least]
                least = np.fmin(least, score)
            batch = x[rows] * masks[random.integers(len(masks), size=_BATCH)]
            outputs, hidden, root = weights.each(batch.mT)
            outer = gradient(rows, outputs) / np.float32(_BATCH)
            inner = np.concatenate([weights.second.mT @ outer * hidden / root, outer], axis=1)
            rate = _RATE * (1 - _MOMENTA[1] ** (step + 1)) ** 0.5 / (1 - _MOMENTA[0] ** (step + 1))
            slopes = inner @ batch, outer @ hidden.mT
            for own, slope, speed, square, mean in zip(weights, slopes, speeds, squares, smooth, strict=True):
                speed += (1 - _MOMENTA[0]) * (slope - speed)
                square += (1 - _MOMENTA[1]) * (slope * slope - square)
                own -= rate * speed / (np.sqrt(square) + _LEAST_SLOPE) + _RATE * _DECAY * own
                mean += (1 - _SMOOTHING) * (own - mean)
        return best

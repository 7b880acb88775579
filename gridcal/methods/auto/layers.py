"""Small networks of one hidden layer beside a linear path, trained side by side with Adam.

Arrays are float32 and without units. An input of zero stands for a missing one.
"""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

NETWORKS, UNITS = 5, 32
OUTPUTS = ("location", "log scale")

_BATCH, _RATE, _DECAY = 256, 4e-3, 0.5
_MOMENTA, _SMOOTHING = (0.9, 0.99), 0.98
_CHECK_STEPS, _PATIENCE, _MOST_STEPS = 50, 8, 4000
_HELD_OUT_CASES = 8192  # that a network is checked on

#: For some cases (network, case) and their outputs (network, case, output): the loss, or its gradient.
Loss = Callable[[np.ndarray, np.ndarray], np.ndarray]


class Layers(NamedTuple):
    """The weights of all networks. The first input is the constant 1."""

    #: (network, input, unit + output): into the hidden units, and then straight into the outputs.
    first: np.ndarray
    #: (network, unit, output)
    second: np.ndarray

    def each(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The hidden units and the outputs of each network, for inputs (case, input) or (network, case, input)."""
        sums = x @ self.first
        hidden = np.maximum(sums[..., : self.second.shape[1]], 0)
        return hidden, hidden @ self.second + sums[..., self.second.shape[1] :]

    def mean(self, x: np.ndarray) -> np.ndarray:
        """The networks' mean as (output, case), for inputs (input, case)."""
        networks, units, _ = self.second.shape
        hidden = np.hstack(self.first[..., :units]).T @ x  # type: ignore[call-overload]
        direct = self.first[..., units:].sum(0).T @ x
        return (np.vstack(self.second).T @ np.maximum(hidden, 0, out=hidden) + direct) / networks  # type: ignore[call-overload]

    @classmethod
    def trained(cls, x: np.ndarray, fold: np.ndarray, masks: np.ndarray, loss: Loss, gradient: Loss) -> Self:
        """Network k learns from the cases outside fold k, and stops where it scores best on those within.

        Each case of a batch is multiplied by a random row of `masks`, so that the networks cope without some inputs.
        """
        random = np.random.default_rng(0)
        first = random.normal(0, x.shape[1] ** -0.5, (NETWORKS, x.shape[1], UNITS + len(OUTPUTS)))
        first[..., UNITS:] = 0
        weights = cls(first.astype(np.float32), np.zeros((NETWORKS, UNITS, len(OUTPUTS)), np.float32))
        smooth, best = (cls(*(own.copy() for own in weights)) for _ in range(2))
        speeds, squares = (cls(*map(np.zeros_like, weights)) for _ in range(2))

        def drawn(inside: bool, size: int) -> np.ndarray:
            rows = (np.flatnonzero((fold == k) == inside) for k in range(NETWORKS))
            return np.stack(
                [np.resize(random.permutation(own if own.size else len(x)), size) for own in rows]
            )

        held = drawn(True, min(_HELD_OUT_CASES, -(-len(x) // _BATCH) * _BATCH))
        held_x, least, waited = x[held], np.full(NETWORKS, np.inf), np.zeros(NETWORKS)
        for step, rows in enumerate(np.split(drawn(False, _MOST_STEPS * _BATCH), _MOST_STEPS, axis=1)):
            if step % _CHECK_STEPS == 0:
                score = loss(held, smooth.each(held_x)[1]).mean(1)
                better = score < least
                least, waited = np.fmin(least, score), np.where(better, 0, waited + 1)
                for kept, own in zip(best, smooth, strict=True):
                    kept[better] = own[better]
                if (waited >= _PATIENCE).all():
                    break
            batch = x[rows] * masks[random.integers(len(masks), size=_BATCH)]
            hidden, outputs = weights.each(batch)
            outer = gradient(rows, outputs) / np.float32(_BATCH)
            inner = np.concatenate([outer @ weights.second.mT * (hidden > 0), outer], axis=-1)
            rate = _RATE * (1 - _MOMENTA[1] ** (step + 1)) ** 0.5 / (1 - _MOMENTA[0] ** (step + 1))
            slopes = batch.mT @ inner, hidden.mT @ outer
            for own, slope, speed, square, mean in zip(weights, slopes, speeds, squares, smooth, strict=True):
                speed += (1 - _MOMENTA[0]) * (slope - speed)
                square += (1 - _MOMENTA[1]) * (slope * slope - square)
                own -= rate * speed / (np.sqrt(square) + 1e-4) + _RATE * _DECAY * own
                mean += (1 - _SMOOTHING) * (own - mean)
        return best

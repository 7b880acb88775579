"""Simulated mixtures like those of EKDMOS for two systems of 21 members."""

import numpy as np

GLOBE = 181 * 360


def mixtures(points: int, *, apart: float = 0.5) -> tuple[np.ndarray, np.ndarray]:
    """Centres and widths in kelvin, (1, 42, points). Each system's mean has an error of `apart`."""
    random = np.random.default_rng(0)
    offsets = np.repeat(random.normal(0, apart, (1, 2, points)), 21, axis=1)
    scatter = random.normal(size=(1, 42, points)) * random.uniform(0.3, 2, points)
    widths = np.repeat(random.uniform(0.7, 1.5, (1, 2, points)), 21, axis=1)
    return (random.uniform(230, 310, points) + offsets + scatter).astype(np.float32), widths.astype(
        np.float32
    )

"""What a map is made from: the reader's selection, and the layer that answers it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from gridcal.viz.explorer.scales import Look


@dataclass(frozen=True)
class Selection:
    """The state of the controls. `threshold` is in the data's units, and `threshold_text` as it was typed."""

    start: int
    lead: int
    level: float = 0.5
    coverage: float = 0.8
    threshold: float = 0.0
    threshold_text: str = "0"
    #: The position chosen in each of the layer's menus.
    chosen: Mapping[str, int] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Picture:
    """A value for each point, in the data's units."""

    values: np.ndarray
    title: str
    note: str = ""


@dataclass(frozen=True)
class Layer:
    """One entry of the menu of maps.

    Attributes
    ----------
    number
        The number of the `Selection` that it takes, if any: "level", "coverage" or "threshold".
    menus
        Further choices: the options of each.
    costly
        Whether it reads many starts, so that its colours should be set from fewer leads.
    """

    group: str
    label: str
    look: Look
    draw: Callable[[Selection], Picture]
    number: str | None = None
    menus: Mapping[str, list[str]] = field(default_factory=dict)
    costly: bool = False

"""Bias corrections followed by another method."""

from itertools import pairwise
from typing import Any, ClassVar

import numpy as np

from gridcal._errors import GridcalError
from gridcal.data.selection import duration
from gridcal.model.contract import Contract, Correction
from gridcal.model.method import Method


class Chain(Method):
    """Methods in a row, such as ``decaying+ekdmos``.

    Each stage trains on what the one before it would have issued at the time. All but the last must be bias
    corrections, or methods that take members and return as many. In the model's parameters, the names of
    those stages' variables start with the stage's name.

    Examples
    --------
    >>> import gridcal as gc
    >>> str(gc.Chain(gc.DecayingAverage(weight=0.05), gc.EKDMOS()))
    'decaying:weight=0.05+ekdmos'
    """

    _name: ClassVar[str] = "chain"

    stages: tuple[Method, ...]

    def __init__(self, *stages: Method) -> None:
        if len(stages) == 1 and isinstance(stages[0], list | tuple):
            stages = tuple(stages[0])
        flat = [part for stage in stages for part in (stage.stages if isinstance(stage, Chain) else [stage])]
        if len(flat) < 2 or not all(isinstance(stage, Method) for stage in flat):
            raise GridcalError("A chain takes two methods or more, as in Chain(DecayingAverage(), EKDMOS()).")
        for stage, following in pairwise(flat):
            if not (isinstance(stage, Correction) or (stage.uses_members and stage.scope == "point")):
                raise GridcalError(
                    f"{following._name} cannot follow {stage._name}, which gives a finished forecast and not "
                    "corrected members. Only decaying, reforecast, blend, mapping and mbm can come before another "
                    "method, or one of your own that sets uses_members and returns Members."
                )
        # A model has one dimension `season`.
        if len({getattr(stage, "seasons", None) for stage in flat if stage._by_system} - {None}) > 1:
            raise GridcalError("The stages of a chain must have the same seasons. Set seasons= alike in all.")
        # Truth that is late for one stage is late for all.
        delay = max((stage.truth_delay for stage in flat), key=lambda text: duration(text).astype(np.int64))
        settings: dict[str, Any] = {
            "stages": tuple(stage.model_copy(update={"truth_delay": delay}) for stage in flat),
            "truth_delay": delay,
        }
        super().__init__(**settings)

    def __str__(self) -> str:
        return "+".join(map(str, self.stages))

    def __repr__(self) -> str:
        return f"Chain({', '.join(map(repr, self.stages))})"

    def _stages(self) -> tuple[Contract, ...]:
        return self.stages

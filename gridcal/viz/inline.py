"""A figure that needs no pyplot to be seen in a notebook."""

import io

from matplotlib.figure import Figure


class InlineFigure(Figure):
    """Shows itself once, as a cell's result, and is freed like any other object."""

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png", bbox_inches="tight")
        return picture.getvalue()

"""Where the parts of the page go, on a wide screen and on a phone."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from bokeh.layouts import column, row
from bokeh.models import InlineStyleSheet

from gridcal.viz.explorer.point_panel import PointPanel

_NOTEBOOK_HEIGHT, _LEAST_HEIGHT = 700, 600
_FILL: dict[str, Any] = {"sizing_mode": "stretch_both"}


def arranged(
    controls: Any, maps: Sequence[Any], notes: Any, point: PointPanel, meteogram: Any, *, in_notebook: bool
) -> tuple[Any, Callable[[], None]]:
    """One map stands beside the point's charts, and several above them. The `meteogram` may take their place.

    The charts join the page by the function that is returned, since drawing them empty would delay the map.
    """
    charts = [_part(point.fan.layout, 6, height=320), _part(point.density.plot, 5, height=280)]
    charts.append(_part(meteogram, 1, height=800))
    shown = _part(row(*(_part(own, 1, height=400) for own in maps), **_FILL), 6)
    if len(maps) == 1:
        left, box = column(shown, notes, point.table.layout, **_FILL), _part(column(meteogram, **_FILL), 2)
        body = [_part(row(_part(left, 3), box, spacing=8, **_FILL), 1)]
    else:
        box = _part(row(meteogram, spacing=8, **_FILL), 4)
        body = [shown, notes, point.table.layout, box]
    more = 260 * (len(maps) > 1)
    size: dict[str, Any] = _FILL | {"min_height": _LEAST_HEIGHT + more}
    if in_notebook:
        size = {"sizing_mode": "stretch_width", "height": _NOTEBOOK_HEIGHT + more}
    page = column(controls, *body, styles={"background": "white", "padding": "4px"}, **size)
    return _part(page, 0), partial(box.update, children=charts)


def _part(model: Any, share: int, *, height: int | None = None) -> Any:
    """Give a part its share of a row or column. On a phone, all stand below each other."""
    css = f":host {{ flex: {share} 1 0 !important; min-width: 0; min-height: 0; }}" * bool(share)
    css += f"""@media (max-width: 700px) {{ :host {{
        flex: none !important; flex-direction: column !important; width: 100% !important;
        max-height: none !important;
        height: {f"{height}px" if height else "auto"} !important;
    }} }}"""
    model.stylesheets = [*model.stylesheets, InlineStyleSheet(css=css)]
    return model

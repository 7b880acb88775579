"""The page in a notebook's output."""

from typing import Any

import panel as pn
from bokeh import models

from gridcal._errors import GridcalError
from gridcal.viz.explorer import parts, scripts
from gridcal.viz.explorer.latest import Latest
from gridcal.viz.explorer.page import Page


def embedded(latest: Latest) -> pn.Column:
    """A page that survives a reload of the browser's tab.

    The browser then draws the output as it first was, and knows nothing of later changes. So each visit after the
    first gets a new page with the last view. The first stays, hidden, since the browser reports through it.
    """
    shown: Page

    def show(layout: Any) -> None:
        for visible in (True, False):  # only a change is sent
            first.layout.visible = visible
        column[1:] = [pn.pane.Bokeh(layout, margin=0)]

    def turn(page: Page) -> None:
        nonlocal shown
        shown = page
        show(page.layout)

    first = shown = Page(latest, turn=turn, in_notebook=True)
    column = pn.Column(pn.pane.Bokeh(first.layout, margin=0), sizing_mode="stretch_width")
    visit, visits = models.ColumnDataSource({"heard": []}), 0

    def arrive(attr: str, old: list[Any], new: list[Any]) -> None:
        nonlocal visits
        visit.data = {"heard": new[:1]}
        visits += new[2]
        if not new[2] or visits == 1:
            return
        try:
            turn(Page(latest, shown.view(), turn=turn, in_notebook=True))
        except (GridcalError, OSError) as error:
            show(parts.failure(error))

    visit.on_change("tags", arrive)
    first.map.plot.js_on_change("inner_width", models.CustomJS(args={"visit": visit}, code=scripts.VISIT))
    return column

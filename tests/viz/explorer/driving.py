"""Use the explorer as a reader does: in a browser, or by setting its widgets in this process."""

import base64
import io
import json
import os
import re
import signal
import subprocess
import sys
from contextlib import contextmanager
from html import unescape
from types import SimpleNamespace
from urllib.parse import urlsplit

import numpy as np

import gridcal as gc
from gridcal.viz.explorer.page import Page

PATIENCE = 100  # seconds, for a loaded machine

_MODEL = "name => Bokeh.documents.flatMap(d => [...d.all_models]).findLast(m => m.name == name)"
_CUT_OFF = """() => {
    const pen = document.createElement("canvas").getContext("2d"), found = []
    for (const name of ["map", "fan", "density"]) {
        const plot = (MODEL)(name), view = Bokeh.index.find_one(plot), box = view.el.getBoundingClientRect()
        for (const title of [plot.title, plot.above[0]]) {
            pen.font = `${title.text_font_style} ${title.text_font_size} ${title.text_font}`
            const room = box.width - view.frame.bbox.left
            found.push(...title.text.split("\\n").filter(line => pen.measureText(line).width > room))
        }
        const legend = Bokeh.index.find_one(plot.below.at(-1)).el
        if (name != "map" && legend.getBoundingClientRect().left + legend.scrollWidth > box.right) found.push(name)
    }
    return found
}""".replace("MODEL", _MODEL)
_CATCH_DOWNLOAD = """() => {
    window.offered = null
    HTMLAnchorElement.prototype.click = async function () {
        const reader = new FileReader()
        reader.onload = () => window.offered = [this.download, reader.result]
        reader.readAsDataURL(await (await fetch(this.href)).blob())
    }
}"""


@contextmanager
def running(*arguments, **environment):
    """A Python program, which is interrupted at the end as by Ctrl+C."""
    variables = os.environ | {"OMP_NUM_THREADS": "1", "DASK_SCHEDULER": "synchronous"} | environment
    command = [sys.executable, *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=variables) as process:
        try:
            yield process
        finally:
            process.send_signal(signal.SIGINT)
            try:
                process.wait(60)
            except subprocess.TimeoutExpired:
                process.kill()


class Tab:
    """A browser's tab, which notes errors and refuses every request that would leave this machine."""

    def __init__(self, browser, size=(1366, 768)):
        self.page = browser.new_page(viewport={"width": size[0], "height": size[1]})
        self.page.set_default_timeout(1000 * PATIENCE)
        self.faults = []
        self.page.on("console", lambda message: message.type == "error" and self.faults.append(message.text))
        self.page.on("pageerror", lambda error: self.faults.append(str(error)))
        self.page.on("websocket", lambda socket: _is_foreign(socket.url) and self.faults.append(socket.url))
        self.page.route(_is_foreign, lambda route: (self.faults.append(route.request.url), route.abort()))

    def model(self, name, expression):
        """Evaluate an expression in `m`, the Bokeh model of that name."""
        return self.page.evaluate(f"name => {{ const m = ({_MODEL})(name); return {expression} }}", name)

    def until(self, name, condition):
        self.page.wait_for_function(
            f"name => {{ const m = window.Bokeh?.documents && ({_MODEL})(name); return m && ({condition}) }}",
            arg=name,
            polling=100,
        )

    def settled(self, lead, place):
        """Wait for the charts of a lead and place."""
        self.until("status", f"m.tags[0] == {lead} && !m.tags[1]")
        self.page.locator(".numbers thead:visible", has_text=place).wait_for()
        title = "m.title.text.replaceAll('\\u200b', '').replaceAll('\\n', ' ')"
        self.until("density", f"{title}.includes({json.dumps(place)})")

    def pixel(self, x, y):
        """Where a place on the map is in the window."""
        self.page.locator(".map:visible").scroll_into_view_if_needed()
        return self.model(
            "map",
            f"""(view => (box => [box.x + view.frame.x_scale.compute({x}), box.y + view.frame.y_scale.compute({y})])
                (view.el.getBoundingClientRect()))(Bokeh.index.find_one(m))""",
        )

    def click_map(self, x, y):
        self.page.mouse.click(*self.pixel(x, y))

    def enter(self, name, text):
        """Type into a box, in place of what it holds."""
        box = self.page.locator(f".{name} input:visible")
        box.click(click_count=3)
        box.press_sequentially(text)
        box.press("Enter")

    def choose(self, name, label):
        self.page.locator(f".{name} select:visible").select_option(label=label)

    def save(self, button):
        """The name and the content of the file that a button offers. Playwright misses Firefox's downloads."""
        self.page.evaluate(_CATCH_DOWNLOAD)
        self.page.get_by_role("button", name=button).click()
        name, content = self.page.wait_for_function("window.offered").json_value()
        return name, io.BytesIO(base64.b64decode(content.partition(",")[2]))

    def titled(self, title):
        self.until("map", f"m.title.text == {json.dumps(title)}")

    def next_lead(self):
        self.page.locator(".lead .noUi-handle").press("ArrowRight")

    def cut_off(self):
        """The titles, captions and legends that are wider than their figure, and the cells that overflow."""
        return self.page.evaluate(_CUT_OFF) + self.page.locator(
            ".numbers :is(td, th:not(:first-child))"
        ).evaluate_all(
            "cells => cells.filter(cell => cell.scrollWidth > cell.clientWidth).map(cell => cell.innerText)"
        )

    def field(self):
        values, shape = self.model("field", "[Array.from(m.data.value[0]), m.data.value[0].shape]")
        return np.array(values, float).reshape(shape)

    def numbers(self):
        return table(self.page.locator(".numbers table:visible").inner_html())


class Reader:
    """A page without a browser. It asks for the point's charts as the browser would."""

    def __init__(self, *arguments, view=None, **keywords):
        latest = gc.explore(*arguments, **keywords)._latest
        self.sources = latest.sources
        self._turn(Page(latest, view, turn=self._turn))

    def _turn(self, page):
        self.page, self._named = page, {}
        self._settle()

    def __getitem__(self, name):
        if name not in self._named:
            self._named = {model.name: model for model in self.page.layout.references()}
        return self._named[name]

    def set(self, **values):
        for name, value in values.items():
            widget = self[name]
            if name == "layer":
                value = next(
                    key for group in widget.options.values() for key, label in group if label == value
                )
            widget.value = value if name == "lead" else str(value)
            self._settle()
        return self

    def choose(self, title, label):
        (menu,) = (menu for menu in self.page.controls.menus if menu.visible and menu.title == title)
        menu.value = next(key for key, text in menu.options if text == label)
        return self

    def send(self, name, event, **details):
        for callback in self[name]._event_callbacks[event]:
            callback(SimpleNamespace(model=self[name], **details))
        self._settle()
        return self

    def layers(self):
        return {group: [label for _, label in items] for group, items in self["layer"].options.items()}

    def field(self):
        values = self["field"].data["value"]
        return values[0] if isinstance(values, list) else values

    def numbers(self):
        return table(self["numbers"].text)

    def text(self, name):
        return unescape(re.sub("<[^>]*>", "", self[name].text))

    def _settle(self):
        status, request, lead = self.page.status, self.page.request, self.page.controls.lead
        while status.tags[1] or status.tags[0] != lead.value:
            request.tags = [request.tags[0] + 1, lead.value, 0]


def table(html):
    """The numbers by row and column."""
    header, *rows = (re.findall(r"<t[hd]>(?:<b>)?([^<]*)", row) for row in html.split("<tr")[1:])
    return {
        name: {
            key: float(cell.replace(",", "").replace("−", "-").replace("–", "nan"))
            for key, cell in zip(header[1:], cells, strict=False)
        }
        for name, *cells in rows
    }


def _is_foreign(url):
    parts = urlsplit(url)
    return parts.scheme in ("http", "https", "ws", "wss") and parts.hostname != "127.0.0.1"

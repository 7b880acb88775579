"""Serve the explorer to a browser, with every script from this machine.

This is the Bokeh server that Panel wraps. Importing Panel, and loading its scripts, would delay the first picture.
"""

import asyncio
import errno
import ipaddress
import socket
import threading
import webbrowser
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any
from urllib.parse import urlencode

import bokeh
from bokeh.layouts import column
from bokeh.models import Spacer
from bokeh.server.server import Server

from gridcal._errors import GridcalError, warn
from gridcal.viz.explorer.latest import Latest
from gridcal.viz.explorer.page import Page
from gridcal.viz.explorer.parts import failure

LOOPBACK = "127.0.0.1"
_PORTS = range(5006, 5106)
#: Milliseconds in which the browser fetches its scripts. It then starts them while the page is being made.
_SENDING = 200
#: Of Bokeh's five bundles of scripts, the page needs two.
_TEMPLATE = """
{% block js_resources %}
<script src="static/js/bokeh.min.js?v={{ version }}"></script>
<script src="static/js/bokeh-widgets.min.js?v={{ version }}"></script>
{% endblock %}
"""


def serve(
    latest: Latest,
    *,
    host: str = LOOPBACK,
    port: int | None = None,
    origins: Sequence[str] = (),
    browser: bool = True,
    announce: Callable[[str], None] = print,
) -> None:
    """Serve until interrupted. Without a `port`, take the first free one from 5006; with 0, any."""
    with suppress(RuntimeError):
        asyncio.get_running_loop()
        raise GridcalError("In a notebook, end the cell with gc.explore(...) itself, without .show().")
    port = _free_port(host, port)
    everywhere = host in ("0.0.0.0", "::")
    name = socket.gethostname() if everywhere else f"[{host}]" if ":" in host else host
    if not _is_loopback(host):
        warn(f"The explorer has no password: whoever can reach {name}:{port} can read the data.")
    # Only a page from one of these may connect, so that no other site that the reader visits can.
    allowed = [f"{known}:{port}" for known in ("localhost", LOOPBACK, name)] + list(origins)

    def fill(document: Any) -> None:
        def turn(page: Page) -> None:
            document.title, frame.children = f"{page.controls.variable.value} · gridcal", [page.layout]
            page.layout.tags = [urlencode(page.view())]

        def begin() -> None:
            try:
                turn(Page(latest, view, turn=turn))
            except (GridcalError, OSError) as error:
                frame.children = [failure(error)]

        frame, document.template = column(Spacer(), sizing_mode="stretch_both"), _TEMPLATE
        document.template_variables["version"] = bokeh.__version__
        query = document.session_context.request.arguments
        view = {key: values[-1].decode(errors="replace") for key, values in query.items()}
        document.title = "gridcal"
        document.add_root(frame)
        document.add_timeout_callback(begin, _SENDING)

    async def run() -> None:
        try:
            server = Server(fill, port=port, address=host, allow_websocket_origin=allowed)
        except ValueError as error:
            raise GridcalError(f"Cannot serve the explorer: {error}. Write an origin as HOST:PORT.") from None
        server.start()
        try:
            announce(url := f"http://{name}:{port}/")
            if browser:  # in a thread, since a browser in the terminal would not return
                threading.Thread(target=webbrowser.open, args=[url], daemon=True).start()
            await asyncio.Event().wait()
        finally:
            server.unlisten()

    with suppress(KeyboardInterrupt):  # the way to stop
        asyncio.run(run())


def _free_port(host: str, port: int | None) -> int:
    for candidate in _PORTS if port is None else [port]:
        try:
            family = socket.AF_INET6 if ":" in host else socket.AF_INET
            with socket.create_server((host, candidate), family=family) as probe:
                return int(probe.getsockname()[1])
        except (OSError, OverflowError) as error:
            if getattr(error, "errno", None) != errno.EADDRINUSE:
                raise GridcalError(
                    f"Cannot listen on {host}:{candidate}. "
                    "Give an address of this machine, and a port from 1024 to 65535."
                ) from None
    raise GridcalError(f"Port {port or _PORTS[0]} is in use. Choose another with --port (port=).")


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"

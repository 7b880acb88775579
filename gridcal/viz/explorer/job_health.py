"""A daily job's health page, within the explorer."""

import os
import re
from html import escape

from gridcal._errors import GridcalError
from gridcal.io.stores.folder import Folder
from gridcal.viz.explorer import parts

_CSS = ".bk-clearfix, iframe { width: 100%; height: 100%; min-height: 70vh; border: none; }"


class JobHealth:
    """`headline` is the page's verdict. The page itself goes to the browser only when it is asked for."""

    def __init__(self, path: str | os.PathLike[str] | None) -> None:
        self.layout = parts.block("health-page", _CSS, sizing_mode="stretch_both", visible=False, margin=0)
        self._html, self.headline = "", ""
        if path is not None:
            try:
                self._html = (Folder(path).read("") or b"").decode(errors="replace")
            except GridcalError as error:
                self._html = escape(str(error))
            found = re.search(r'<p class="headline">([^<]*)', self._html)
            self.headline = found[1].lower() if found else "unknown"
            self._html = self._html or escape(
                f"There is no {Folder(path).name}. The job's first run writes it."
            )

    def show(self, wanted: bool) -> None:
        self.layout.visible = wanted
        if wanted:  # the sandbox runs no script
            self.layout.text = f'<iframe sandbox title="Health" srcdoc="{escape(self._html)}"></iframe>'

"""report.html: one page that needs no network and no other file."""

import base64
from collections.abc import Callable, Sequence
from importlib.resources import files

from jinja2 import Environment

from telecli.reporting.display import Section
from telecli.version import __version__


def render_page(sections: Sequence[Section], read: Callable[[str], bytes | None]) -> str:
    """`read` gives the bytes of a figure's file."""

    def embedded(name: str) -> str:
        content = read(name)
        return f"data:image/png;base64,{base64.b64encode(content).decode()}" if content else ""

    source = files("telecli.reporting").joinpath("page.html").read_text(encoding="utf-8")
    template = Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True).from_string(
        source
    )
    return template.render(sections=sections, embedded=embedded, version=__version__)

"""Self-contained HTML pages: text, numbers, tables and figures, with nothing to fetch."""

import base64
import io
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jinja2
import plotly.graph_objects as go
from matplotlib.figure import Figure
from plotly.offline import get_plotlyjs

from gemini_torch.support import atomic_path

REPORT_FORMAT_VERSION = 1


class Fact(NamedTuple):
    """A number, and the sentence that explains it."""

    label: str
    value: Any
    meaning: str


@dataclass(frozen=True)
class Section:
    """One heading of a page, and what stands below it, in this order. All text is escaped."""

    title: str
    text: str = ""
    facts: Sequence[Fact] = ()
    views: Mapping[str, go.Figure] = field(default_factory=dict)  # tabs that share a camera
    figures: Mapping[str, Figure] = field(default_factory=dict)  # by caption
    table: Mapping[str, Sequence[Any]] = field(default_factory=dict)  # by column
    tables: Mapping[str, Mapping[str, Sequence[Any]]] = field(default_factory=dict)  # by caption
    cautions: Sequence[str] = ()  # these stand out, just below the facts


def write_page(
    path: str | os.PathLike[str], title: str, sections: Sequence[Section], subtitle: str = ""
) -> None:
    """Write one HTML file that works offline."""
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("gemini_torch.viz"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters |= {"show": show, "png": _png, "plotly": _plotly_json}
    templates.globals["zip"] = zip
    page = templates.get_template("page.html").render(
        title=title,
        subtitle=subtitle,
        sections=sections,
        version=REPORT_FORMAT_VERSION,
        plotly_js=get_plotlyjs() if any(section.views for section in sections) else "",
    )
    with atomic_path(path) as scratch:
        scratch.write_text(page, encoding="utf-8", errors="replace")  # file names may be any bytes


def show(value: Any) -> str:
    """A value as a reader wants it.

    >>> show(12345), show(0.51709406), show(float("nan")), show("7")
    ('12,345', '0.517094', 'undefined', '7')
    """
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "undefined"
    if isinstance(value, int):
        return f"{value:,}"
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _png(figure: Figure) -> str:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=150, metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()


def _plotly_json(figure: go.Figure) -> str:
    """JSON that cannot end the script element it stands in."""
    return figure.to_json().replace("<", "\\u003c")

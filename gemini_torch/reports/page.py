"""Self-contained HTML pages: text, numbers, tables and figures, with nothing to fetch."""

import base64
import io
import math
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jinja2
import plotly.graph_objects as go
from matplotlib.figure import Figure
from plotly.offline import get_plotlyjs
from torch_geometric.data import Data

from gemini_torch.reports.wording import heading
from gemini_torch.support import atomic_path
from gemini_torch.viz.scene import MAX_PIECES, is_sampled

REPORT_FORMAT_VERSION = 1
MAX_ROWS = 100
Path = str | os.PathLike[str]
_IDS = ("edge_id", "source", "target", "first_edge", "second_edge", "first_node", "last_node")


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
    """Write one HTML file that works offline.

    Args:
        path: the HTML file to write.
        title: the heading of the page.
        sections: its parts, in order.
        subtitle: a line below the heading.
    """
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("gemini_torch.reports"),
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


def turning_text(networks: Sequence[Data]) -> str:
    """How to use a 3D view of these networks."""
    text = "Drag to turn, scroll to zoom, and point at an edge for its id."
    if is_sampled(networks):
        text += f" Only about {MAX_PIECES:,} edges are drawn: a sample, and the largest values."
    return text


def region_sections(networks: Sequence[Mapping[str, Any]]) -> Iterator[Section]:
    """A section if the summary of any of the networks counts nodes by region."""
    rows = [(each.get("label"), *count) for each in networks for count in each["regions"].items()]
    if rows:
        table = dict(zip(("network", "region", "nodes"), zip(*rows, strict=True), strict=True))
        if len(networks) == 1:
            del table["network"]
        yield Section("Regions", "The number of nodes in each atlas region.", table=table)


def headed(columns: Mapping[str, list[Any]], rows: int | None = None) -> dict[str, list[Any]]:
    """A table for reading: words for headings, ids without separators, and nothing if empty."""
    return {
        heading(name): [_cell(name, cell) for cell in column[:rows]]
        for name, column in columns.items()
        if column
    }


def _cell(name: str, value: Any) -> Any:
    if value is None:
        return "–"
    if name == "score_share":
        return f"{100 * value:.3g}%"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if name == "image":
        return ", ".join(map(str, value))
    if name in _IDS:
        return str(value)
    return (
        float(f"{value:.4g}")
        if isinstance(value, float) and name not in ("threshold", "time")
        else value
    )

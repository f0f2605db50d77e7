"""GraphML, through expat.

networkx's reader would reorder and turn edges, merge repeated nodes and invent missing ones.
"""

from pathlib import Path
from typing import Any, NoReturn
from xml.parsers import expat

from torch_geometric.data import Data

from gemini_torch.io.errors import NetworkFileError, quote
from gemini_torch.io.formats.graphs import assemble_records, records_table
from gemini_torch.io.options import Options
from gemini_torch.io.tables.text import read_text


def read_graphml(path: Path, options: Options) -> Data:
    """Read the one graph in the file, nested graphs included."""
    parser = _Parser(path)
    parser.parse(read_text(path, options.encoding).utf8)
    nodes, edges = (
        records_table(path, parser.records[kind], parser.lines[kind], options, "line")
        for kind in ("node", "edge")
    )
    node_ids, edge_ids = ([tag.get("id", "") for tag in parser.tags[k]] for k in ("node", "edge"))
    pairs = [(tag.get("source", ""), tag.get("target", "")) for tag in parser.tags["edge"]]
    return assemble_records(nodes, edges, parser.records["node"], node_ids, pairs, edge_ids)


class _Parser:
    """Collects the XML attributes, the data and the line of each node and edge."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.records: dict[str, list[dict[str, Any]]] = {"node": [], "edge": []}
        self.tags: dict[str, list[dict[str, str]]] = {"node": [], "edge": []}
        self.lines: dict[str, list[int]] = {"node": [], "edge": []}
        self.keys: dict[str, dict[str, Any]] = {}
        self.open: list[tuple[str, dict[str, Any]]] = []
        self.text: list[str] = []
        self.defaults: list[tuple[dict[str, Any], str]] = []
        self.graphs = self.allowance = 0
        self.expat = expat.ParserCreate("utf-8")
        self.expat.buffer_text = True
        self.expat.StartElementHandler = self._start
        self.expat.EndElementHandler = self._end
        self.expat.CharacterDataHandler = self.text.append
        # Either kind of declaration lets a few bytes stand for very many.
        self.expat.EntityDeclHandler = self.expat.AttlistDeclHandler = self._refuse_declaration

    def parse(self, data: bytes) -> None:
        self.allowance = 2**22 + 20 * len(data)
        # The XML declaration must come first; blank lines go after it, to keep the line numbers.
        body = data.lstrip()
        if body.startswith(b"<?xml"):
            data = data[: len(data) - len(body)] + body.partition(b"?>")[2]
        try:
            self.expat.Parse(data, True)
        except expat.ExpatError as error:
            cause = f"is not well-formed XML, or is cut short ({expat.ErrorString(error.code)})"
            raise NetworkFileError(self.path, error.lineno, cause) from None

    def _fail(self, cause: str) -> NoReturn:
        raise NetworkFileError(self.path, self.expat.CurrentLineNumber, cause)

    def _refuse_declaration(self, *_: object) -> None:
        self._fail("declares an XML entity or attribute list, which is not read")

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        tag = name.rpartition(":")[2]
        parent = self.open[-1][0] if self.open else None
        record: dict[str, Any] = dict(attributes)
        self.text.clear()
        if parent in ("data", "default", "foreign"):
            tag = "foreign"  # such as a drawing program's shapes
        elif tag == "hyperedge":
            self._fail("has a hyperedge, but an edge must join two nodes")
        elif tag == "graph" and parent == "graphml":
            self.graphs += 1
            if self.graphs > 1:
                self._fail("has a second graph: save each in a file of its own")
        elif tag == "key":
            self.keys[attributes.get("id", "")] = record
        elif tag in self.records:
            record = {}
            self.records[tag].append(record)
            self.lines[tag].append(self.expat.CurrentLineNumber)
            self.tags[tag].append(attributes)
        elif parent == "graph" and tag not in ("data", "desc", "locator"):
            self._fail(f"has an unknown element {quote(tag)} among its nodes and edges")
        self.open.append((tag, record))

    def _end(self, name: str) -> None:
        tag, record = self.open.pop()
        parent, owner = self.open[-1] if self.open else (None, {})
        if tag == "default" and parent == "key":
            self.defaults.append((owner, "".join(self.text).strip()))
        elif tag == "data" and parent in self.records:
            if record.get("key") not in self.keys:
                self._fail(f"the key {quote(record.get('key'))} is not declared")
            self._set(owner, self.keys[record["key"]], "".join(self.text).strip())
        elif tag in self.records:
            for key, value in self.defaults:
                self.allowance -= 10 + len(value)
                if self.allowance < 0:
                    self._fail("has default values that would far outgrow the file")
                if key.get("for", "all") in (tag, "all"):
                    self._set(record, key, value)

    def _set(self, record: dict[str, Any], key: dict[str, Any], value: str) -> None:
        record.setdefault(key.get("attr.name") or key.get("id", ""), value)

"""What a column's name means, and the attribute that it becomes."""

import re
import unicodedata
from collections.abc import Container, Iterable, Mapping
from functools import lru_cache

from torch_geometric.data import Data

AXES = ("x", "y", "z")
END_AXES = ("x1", "y1", "z1", "x2", "y2", "z2")
ID_ROLES = ("node_id", "edge_id", "source", "target", "parent", "line")
REGION_PREFIX = "Region_Acronym_"


def _at_end(end: int, *names: str) -> list[str]:
    marks = {
        1: "1 start source from node1 a v1 p1 src",
        2: "2 end target to node2 b v2 p2 dst",
    }[end].split()
    return [key for mark in marks for name in names for key in (name + mark, mark + name)]


_LINE_WORDS = (
    "line polyline curve centerline streamline chain strand ring fiber fibre filament tract track "
    "path branch vessel segment trace mol molecule chrom chr chromosome"
)
CHROMOSOMES = ("chrom", "chr", "chromosome")
_USUAL_NAMES = {
    "node_id": "nodeid id node vertexid vertex pointid pointno treenodeid rowid nodename name "
    "index unnamed0",
    **{a: f"{a} pos{a} {a}pos position{a} coord{a} {a}coord" for a in AXES},
    "edge_id": "edgeid id edge segmentid segment segname name index unnamed0",
    "source": "source node1id node1 from src start startnode fromnode sourceid nodeidsrc n1 u "
    "p1 point1 startpoint",
    "target": "target node2id node2 to dst end endnode tonode targetid nodeiddst n2 v "
    "p2 point2 endpoint",
    "parent": "parent parentid parentnode parentnodeid parentindex parentsample pid link",
    "line": " ".join(f"{word}id {word}ids {word}index {word}" for word in _LINE_WORDS.split()),
    # The paper thresholds VesselGraph on minRadiusAvg.
    "radius": "radius edgeradius minradiusavg radii meanradius avgradius radiusavg r",
    "diameter": "diameter diam diameters meandiameter avgdiameter",
}
# For each role, the keys (see column_key) of the names that it goes by, best first.
ALIASES: dict[str, list[str]] = {
    **{role: names.split() for role, names in _USUAL_NAMES.items()},
    # skan numbers the axes as an image array does: plane, row, column.
    **{
        f"{axis}{end}": [*_at_end(end, axis), f"coord{word}{2 - index}"]
        for end, word in ((1, "src"), (2, "dst"))
        for index, axis in enumerate(AXES)
    },
    **{f"radius{end}": _at_end(end, "radius", "r") for end in (1, 2)},
    **{f"diameter{end}": _at_end(end, "diameter", "diam") for end in (1, 2)},
}

_UNIT = re.compile(r"\s?[(\[][^\d()\[\]]*[)\]]$|[\s_/](?:[nμumc]?m|microns?|px|voxels?)$")
_POSITION_KEYS = ("pos", "position", "coords", "coord", "coordinates", "xyz", "location", "point")
# Words that leave a radius the tube's own, unlike "curvature", "std" or "ratio".
_PLAIN_WORDS = (
    "(?:vessel|vascular|tube|lumen|luminal|capillary|artery|vein|airway|fib(?:er|re)|filament|axon"
    "|dendrite|neurite|pipe|strut|cylinder|segment|seg|branch|section|edge|node|nodal|point|vertex"
    "|cell|line|cent(?:er|re)line|skeleton|(?:max|maximum|maximal)?inscribed(?:sphere)?|mis|mean|avg"
    "|average|median|local|inner|internal|effective|equivalent|hydraulic|estimated|measured|the|of"
    "|in|values?|[nμumc]?m|microns?|micromet(?:er|re)s?|px|pixels?|voxels?)*"
)
_SIZE = re.compile(f"{_PLAIN_WORDS}(?:(radius|radii)|diam(?:eters?)?){_PLAIN_WORDS}")
_REGION = re.compile(r"region[\s_]?acronym[\s_](.+)", re.IGNORECASE)
# PyG offsets or concatenates an attribute differently if its name holds one of these words.
_PYG_WORDS = {"index": "idx", "batch": "btch"}
_OUR_ATTRIBUTES = {"node_id", "node_region", "edge_id", "edge_index", "edge_attr", "edge_radius"}


@lru_cache(maxsize=8192)
def column_key(name: str) -> str:
    """A name without its case, spaces, punctuation and unit.

    >>> column_key(" Pos_X (µm)")
    'posx'
    """
    return re.sub(r"[\W_]", "", _UNIT.sub("", _fold(name)))


def candidates(names: Iterable[str], role: str, overrides: Mapping[str, str]) -> list[str]:
    """The names that fit ``role`` best: none, one, or several that only spelling tells apart."""
    names = list(names)
    if role in overrides:
        wanted = overrides[role]
        if wanted in names:
            return [wanted]
        return [name for name in names if wanted and column_key(name) == column_key(wanted)]
    by_key: dict[str, list[str]] = {}
    for name in names:
        if name not in overrides.values():
            by_key.setdefault(column_key(name), []).append(name)
    keys = ALIASES[role]
    if "x0" in by_key and role[-1] in "12":
        # The ends are numbered 0 and 1, so x1 is the second one.
        keys = [f"{key[:-1]}{int(role[-1]) - 1}" for key in keys if key[-1] == role[-1]]
    if "g" in by_key and "b" in by_key:
        by_key.pop("r", None)  # red
    return next((by_key[key] for key in keys if key in by_key), [])


def has_roles(names: Iterable[str], roles: Iterable[str], overrides: Mapping[str, str]) -> bool:
    """Whether every role has a column."""
    names = list(names)
    return all(candidates(names, role, overrides) for role in roles)


def table_kinds(names: Iterable[str], overrides: Mapping[str, str]) -> set[str]:
    """What a table with this header could be: nodes, edges, segments or atlas."""
    names = list(names)
    needs = {"nodes": AXES, "edges": ("source", "target"), "segments": END_AXES}
    kinds = {kind for kind, roles in needs.items() if has_roles(names, roles, overrides)}
    if any(column_key(name).startswith("regionacronym") for name in names):
        kinds.add("atlas")
    return kinds


def plain_size(name: str) -> str | None:
    """``"radius"`` or ``"diameter"``, if the name can hardly mean anything else.

    >>> plain_size("Vessel Diameter"), plain_size("RadiusOfCurvature")
    ('diameter', None)
    """
    match = _SIZE.fullmatch(column_key(name)[:80])
    return match and ("radius" if match[1] else "diameter")


def position_column(names: Iterable[str]) -> str | None:
    """The column that could hold all three coordinates."""
    return next((name for name in names if column_key(str(name)) in _POSITION_KEYS), None)


def region_of(name: str) -> str | None:
    """The region that a 0/1 atlas column stands for."""
    match = _REGION.fullmatch(name)
    return match[1] if match else None


def attribute_name(prefix: str, column: str, taken: Container[str]) -> str:
    """The attribute for a column, clear of those in use and of the names that PyG acts on.

    >>> attribute_name("edge", "Flow Index", ()), attribute_name("edge", "attr", ())
    ('edge_flow_idx', 'edge_attr_column')
    """
    stem = re.sub(r"[\W_]+", "_", _fold(column)).strip("_").removeprefix(f"{prefix}_")
    stem = stem or "unnamed"
    for word, safe in (_PYG_WORDS | ({"edge": "edg"} if prefix == "node" else {})).items():
        stem = stem.replace(word, safe)
    name = f"{prefix}_{stem}"
    if name in _OUR_ATTRIBUTES or (hasattr(Data, name) and stem not in ("weight", "type")):
        name += "_column"
    unique, count = name, 1
    while unique in taken:
        count += 1
        unique = f"{name}_{count}"
    return unique


def _fold(name: str) -> str:
    return unicodedata.normalize("NFKC", name).strip().lower()

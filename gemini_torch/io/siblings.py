"""Which table files belong together, by their names."""

import re
from pathlib import Path

from gemini_torch.io.packed import plain_name

_WORDS = {
    "nodes": "nodes?|vertices|vertex|points",
    "edges": "edges?|links|segments",
    "atlas": "atlas",
}
# A word stands alone, or starts with a capital inside camelCase.
_WORD = re.compile(
    "(?:(?<![A-Za-z])|(?<=[a-z])(?=[A-Z]))(?i:(?:nodes[_-])?(?P<atlas>{atlas})|(?P<nodes>{nodes})"
    "|(?P<edges>{edges}))(?:_?list)?(?![a-z])".format(**_WORDS)
)


def named_part(path: Path) -> str | None:
    """``"nodes"``, ``"edges"`` or ``"atlas"``, if the file's name says so."""
    word = _last_word(path)
    return word.lastgroup if word else None


def says_nodes(path: Path) -> bool:
    """Whether the name promises a table of edges. "Points" may as well be those of a curve."""
    word = _last_word(path)
    return bool(word and word["nodes"] and word["nodes"].lower() != "points")


def family(path: Path) -> tuple[str, ...]:
    """What the tables of one network share: their name without the word for the part.

    >>> family(Path("a_nodes_processed.csv")) == family(Path("a_Edges_processed.csv"))
    True
    """
    word, path = _last_word(path), plain_name(path)
    before, after = (
        (path.stem[: word.start()], path.stem[word.end() :]) if word else (path.stem, "")
    )
    return before.rstrip("_-. ").lower(), after.lower(), path.suffix.lower()


def find_siblings(path: Path, part: str | None) -> list[Path]:
    """The other files of the family whose names say ``part``, or with None, say no part."""
    shared = family(path)
    files = (file for file in path.parent.iterdir() if file.name != path.name)
    files = (file for file in files if shared[-1] in file.name.lower() and family(file) == shared)
    siblings = sorted(file for file in files if named_part(file) == part and file.is_file())
    # Of a table and its gzipped copy, take the one that is packed as ``path`` is.
    siblings = [file for file in siblings if file.suffix == path.suffix] or siblings
    # Where letter case alone tells two networks apart, it decides.
    same_case = [file for file in siblings if file.name.startswith(path.name[: len(shared[0])])]
    return same_case or siblings


def pair_names(path: Path) -> tuple[Path, Path]:
    """The node table and the edge table to write for ``path``, which is one of them."""
    word = _last_word(path)
    if not word:
        return path, path.with_stem(f"{path.stem}_edges")
    if word.lastgroup == "atlas":
        raise ValueError(f"{path}: a table with 'atlas' in its name is taken for an atlas")
    other = "nodes" if word.lastgroup == "edges" else "edges"
    sibling = path.with_stem(
        path.stem[: word.start()] + _like(word, other) + path.stem[word.end() :]
    )
    existing = find_siblings(path, other) if path.parent.is_dir() else []
    sibling = existing[0] if existing else sibling
    return (path, sibling) if other == "edges" else (sibling, path)


def _like(word: re.Match[str], other: str) -> str:
    return other.capitalize() if word[0][0].isupper() else other


def _last_word(path: Path) -> re.Match[str] | None:
    return next(reversed(list(_WORD.finditer(plain_name(path).stem))), None)

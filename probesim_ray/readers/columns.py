"""Finding the id columns of a table, by their usual names or by flag."""

import re
from collections.abc import Sequence

from probesim_ray.errors import InputError
from probesim_ray.readers.options import Column, Findings, TableOptions

_SOURCES = "source src from start origin citing follower sender subject parent left query"
_TARGETS = (
    "target dst dest destination to end tgt trg sink cited followee followed following receiver "
    "recipient object child right"
)
_PEOPLE = "user customer buyer client member visitor reviewer author"
_THINGS = "item product movie book song track artist article sku asin paper business"
_NAMED_PAIRS = [(_SOURCES, _TARGETS), (_PEOPLE, _THINGS), ("query", "node candidate")]
# Short names can be ids too, so only these pairs count, and only on a graph's first row.
_SHORT_PAIRS = [("u", "v"), ("i", "j"), ("row", "col column"), ("head", "tail")]
_IDS = "query id node vertex name item user paper source"
_WEIGHTS = "weight weights w value count rating score strength cost distance amount quantity"
_ATTRIBUTES = (
    f"{_WEIGHTS} time timestamp ts date datetime day year since type label kind sign relation "
    "note comment index edge"
)
_FILLER = re.compile(r"^(node|vertex)(?=..)|(?<=.)(nodes?|vertex|name|paper|user|idx|index)$")


def _plain(name: str) -> str:
    """'FromNodeId', 'from_id' and ':START_ID(Person)' become 'from', 'from' and 'start'."""
    name = re.sub(r"^.*:(start|end)_id.*|:\w+$", r"\1", name.strip().lower())
    name = re.sub(r"[\W_]+", "", name)
    return re.sub(r"(?<=.)ids?$|^id(?=...)", "", name)


def _find(names: Sequence[str], vocabulary: str) -> list[int]:
    plain, words = [_plain(name) for name in names], vocabulary.split()
    exact = [i for i, name in enumerate(plain) if name in words]
    return exact or [i for i, name in enumerate(plain) if _FILLER.sub("", name) in words]


def _numbered_pair(names: Sequence[str]) -> list[int] | None:
    """Names such as node1 and node2, or id_a and id_b."""
    stems = "node|vertex|id|user|item|protein|gene|paper|page|person|author|col|column"
    found = [re.fullmatch(rf"({stems})(?:id)?([12ab])", _plain(name)) for name in names]
    firsts = [i for i, match in enumerate(found) if match and match[2] in "1a"]
    seconds = [i for i, match in enumerate(found) if match and match[2] in "2b"]
    return firsts + seconds if len(firsts) == len(seconds) == 1 else None


def usual_columns(names: Sequence[str], count: int, *, short: bool = True) -> list[int] | None:
    if count == 1:
        return next((found[:1] for word in _IDS.split() if (found := _find(names, word))), None)
    for first, second in _NAMED_PAIRS + _SHORT_PAIRS * short:
        sources, targets = _find(names, first), _find(names, second)
        if len(sources) == len(targets) == 1:
            return sources + targets
    return None


def is_usual_header(names: Sequence[str], count: int) -> bool:
    """Whether the names are usual for columns, even if they do not settle which to take."""
    if count == 1:
        return usual_columns(names, 1) is not None
    return any(_find(names, first) and _find(names, second) for first, second in _NAMED_PAIRS)


def might_be_header(names: Sequence[str]) -> bool:
    """For names such as u and v, node1 and node2, or page_id and link_id."""
    suffixed = all(re.search(r"([_ ]id|[_ ]name|[a-z]I[dD])$", name) for name in names[:2])
    return suffixed or bool(usual_columns(names, 2) or _numbered_pair(names))


def named_column(names: Sequence[str], column: Column) -> int | None:
    for fold in (str, lambda name: name.strip().casefold()):
        matches = [i for i, name in enumerate(names) if fold(name) == fold(str(column))]
        if matches and isinstance(column, str):
            return matches[0] if len(matches) == 1 else None
    return None


def _given_column(names: Sequence[str], width: int, column: Column, where: str) -> int:
    place = named_column(names, column)
    if place is not None:
        return place
    if re.fullmatch("[0-9]{1,9}", str(column)) and 1 <= int(str(column)) <= width:
        return int(str(column)) - 1
    choices = f"one of {', '.join(names[:20])}, or " if names else ""
    raise InputError(f"{where} has no single column {column!r}; give {choices}1 to {width}")


def choose_columns(
    names: Sequence[str], width: int, options: TableOptions, where: str
) -> list[int]:
    """The places of the id columns. `names` is empty for a table without a header."""
    count = len(options.columns)
    given = [None if c is None else _given_column(names, width, c, where) for c in options.columns]
    usual = usual_columns(names, count) or (_numbered_pair(names) if count == 2 else None)
    if usual and all(mine in (None, found) for mine, found in zip(given, usual, strict=True)):
        return usual
    free = [i for i in range(width) if i not in given]
    if names and len(free) > given.count(None):
        unnamed = [i for i in free if re.fullmatch(r"|unnamed\d*|indexlevel\d+", _plain(names[i]))]
        free = [i for i in free if i not in unnamed + _find(names, _ATTRIBUTES)]
    if None in given and (len(free) != given.count(None) if names else width < count):
        listed = ", ".join(names[:20]) or f"{width} of them"
        raise InputError(
            f"{where}: cannot tell which {'column holds' if count == 1 else 'two columns hold'} "
            f"the ids ({listed}); choose with {options.column_flags}"
        )
    chosen = [free.pop(0) if place is None else place for place in given]
    if len(set(chosen)) < count:
        raise InputError(f"{where}: {options.column_flags} must name different columns")
    return chosen


def note_columns(names: Sequence[str], chosen: Sequence[int], findings: Findings) -> None:
    shown = [repr(names[i]) if names else str(i + 1) for i in chosen]
    text = f"column{'s' * (len(chosen) > 1)} {' -> '.join(shown)}{'' if names else ', no header'}"
    findings.columns[text] = None
    if weights := [names[i] for i in _find(names, _WEIGHTS) if i not in chosen]:
        note_weights(f"column {weights[0]!r}", findings)
    ends = [names[i] for i in chosen if names]
    if _find(ends, _PEOPLE) and _find(ends, _THINGS):
        findings.warnings["sides"] = (
            f"{' and '.join(map(repr, ends))} look like two kinds of node; "
            "--bipartite keeps their ids apart and follows edges both ways"
        )


def ignored_weights(what: str) -> str:
    return f"{what} is ignored: edges have no weights here"


def note_weights(what: str, findings: Findings) -> None:
    findings.warnings.setdefault("weights", ignored_weights(what))

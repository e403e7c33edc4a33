"""What the names of columns say, in whatever spelling."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from probesim_ray.readers.options import Column

_SOURCES, _TARGETS = "source src from origin", "target dst dest destination to tgt trg sink"
_DIRECTIONS = {
    _SOURCES: _TARGETS,
    "citing": "cited",
    "follower": "followee followed following",
    "sender": "receiver recipient",
    "query": "node candidate",
    "row": "col column",
    "von quelle": "nach ziel",
    "start": "end",
    "subject": "object",
    "parent": "child",
    "head": "tail",
    "left": "right",
    "payer": "payee",
    "u": "v",
    "i": "j",
}
_PEOPLE = "user customer buyer client member visitor reviewer author"
_THINGS = "item product movie book song track artist article sku asin paper business"
_OWNERS = f"basket cart order session list name query {_PEOPLE}"
_IDS = f"query id node vertex name item user paper source {_THINGS}"
_NODES = f"{_IDS} {_OWNERS} invoice receipt transaction tid rowlabels gene protein page person word"
_TITLES = "title name label description"
WEIGHTS = "weight w value count rating score strength cost distance amount quantity plays clicks n"
AMOUNTS = "qty playcount units pieces stars times views listens hours freq frequency"  # second best
NEVER_IDS = "weight rating stars score quantity qty amount plays timestamp date time datetime"
ATTRIBUTES = f"{WEIGHTS} {AMOUNTS} {NEVER_IDS} ts day year since type label kind sign relation note"
ATTRIBUTES += " comment index edge"
_FILLER = r"(nodes?|vertex|name|idx|index|key|code|no|nr|number|uu|s)?"


class Pair(NamedTuple):
    source: int
    target: int
    may_be_times: bool = False
    is_two_sided: bool = False


def _plain(name: str) -> str:
    """'From_ID', 'id from' and ':START_ID(Person)' become 'from', 'from' and 'start'."""
    name = re.sub(r"^.*:(start|end)_id.*|:\w+$", r"\1", name.strip().lower())
    return re.sub(r"(?<=.)ids?$|^id(?=[^x]\D)", "", re.sub(r"[\W_]+", "", name))


def _with_word(names: Sequence[str], vocabulary: str) -> dict[int, str]:
    """The columns that start or end with one of the words, and the rest of each name."""
    words = "|".join(sorted(vocabulary.split(), key=len, reverse=True))
    found = (re.fullmatch(rf"(?:{words})(.*)|(.*?)(?:{words})", _plain(name)) for name in names)
    rests = {place: match[1] or match[2] or "" for place, match in enumerate(found) if match}
    return {place: rest for place, rest in rests.items() if len(vocabulary) > 1 or not rest}


def find(names: Sequence[str], vocabulary: str) -> list[int]:
    """The columns with one of these names; or failing that, with one such as item_code."""
    rests = _with_word(names, vocabulary)
    exact = [place for place, rest in rests.items() if not rest]
    return exact or [place for place, rest in rests.items() if re.fullmatch(_FILLER, rest)]


def _pairs_of(names: Sequence[str], firsts: str, seconds: str) -> list[Pair]:
    """Such as from and to; or failing that, from_account and to_account."""
    found = [(i, j) for i in find(names, firsts) for j in find(names, seconds) if i != j] or [
        (i, j)
        for i, rest in _with_word(names, firsts).items()
        for j, other in _with_word(names, seconds).items()
        if i != j and rest == other and not find([rest], ATTRIBUTES)
    ]
    return [Pair(i, j, bool(_with_word([names[i]], "start from"))) for i, j in found]


def pairs(names: Sequence[str]) -> list[Pair]:
    """Every pair that gives a direction; or failing that, such as gene_a and gene_b, an order."""
    found = [pair for words in _DIRECTIONS.items() for pair in _pairs_of(names, *words)]
    found += [Pair(i, j, False, True) for i in find(names, _PEOPLE) for j in find(names, _THINGS)]
    rests = _with_word(names, _NODES).items()
    ends = {_plain(names[i]): i for i, rest in rests if re.fullmatch(r"(id)?[0-9a-c]", rest)}
    is_numbered = len(ends) == 2 and len({end[:-1] for end in ends}) == 1
    return [Pair(ends[min(ends)], ends[max(ends)])] if is_numbered and not found else found


def point_backwards(source: str, target: str) -> bool:
    """Whether either name has a word for the other's end, as to_page and cited_by have."""
    first, second = (re.findall(r"[A-Z]?[a-z]+|[A-Z]+", name) for name in (source, target))
    ends, starts = f"{_TARGETS} cited followee receiver", f"{_SOURCES} citing follower sender by"
    return bool(find(first, ends) or find(second, starts))


def usual_columns(names: Sequence[str], rows: str) -> list[int]:
    """Of a list of ids, baskets or names. Empty if they are not there."""
    if rows == "ids":
        return [place for word in _IDS.split() for place in find(names, word)][:1]
    if rows == "baskets":
        seconds, firsts = find(names, f"node member {_THINGS}"), find(names, _OWNERS)
    elif rows == "names":
        seconds = [i for word in _TITLES.split() for i in _with_word(names, word)]
        firsts = find(names, f"id node {_THINGS}")
        firsts += [place for place, name in enumerate(names) if not is_index(name)]
    else:
        return []
    return next(([first, seconds[0]] for first in firsts if seconds[:1] not in ([], [first])), [])


def is_index(name: str) -> bool:
    """As pandas and R call the numbers of their rows."""
    return bool(re.fullmatch(r"|unnamed\d*|indexlevel\d+", _plain(name)))


def is_id_name(name: str) -> bool:
    """Such as user, or order_id."""
    return bool(re.search(r"[_ ](id|ID|Id)$|[a-z]I[dD]$", name) or find([name], _NODES))


def only_number(names: Sequence[str]) -> bool:
    """Whether they are such as _c0 and _c1, V1 and V2, or 0 and 1."""
    is_generic = all(re.fullmatch(r"(c|col|column|f|field|v|x)\d+", _plain(name)) for name in names)
    return is_generic or list(names) == list(map(str, range(len(names))))


def named_column(names: Sequence[str], column: Column) -> int | None:
    for fold in (str, lambda name: name.strip().casefold()):
        matches = [i for i, name in enumerate(names) if fold(name) == fold(str(column))]
        if matches and isinstance(column, str):
            return matches[0] if len(matches) == 1 else None
    return None

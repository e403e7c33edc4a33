"""Finding the id columns of a table, by their usual names or by flag."""

import re
import shlex
from collections.abc import Callable, Sequence
from typing import NamedTuple

from probesim_ray.errors import InputError
from probesim_ray.readers.guessing.sample import OTHERWISE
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
_BASKETS = f"basket cart order session list name query {_PEOPLE}", f"node member {_THINGS}"
_IDS = f"query id node vertex name item user paper source {_THINGS}"
_ROW_NAMES = f"{_IDS} {_BASKETS[0]} invoice invoiceno receipt transaction tid index rowlabels"
_NAMES = "title name label description"
_WEIGHTS = "weight weights w value count rating score strength cost distance amount quantity"
_TALLIES = "plays playcount clicks n"  # taken for weights, but not set aside when ids are sought
_AMOUNTS = "qty units pieces stars times views listens hours freq frequency"  # if none of those is
_NEVER_IDS = "rating stars score quantity qty amount plays playcount timestamp date time datetime"
_ATTRIBUTES = (
    f"{_WEIGHTS} time timestamp ts date datetime day year since type label kind sign relation "
    "note comment index edge"
)
ONE_FILE_EACH = (
    "If each file is about one item, or one user, put that id in every row as a column of its own"
)
_FILLER = re.compile(r"^(node|vertex)(?=..)|(?<=.)(nodes?|vertex|name|paper|user|idx|index)$")
_UNNAMED = re.compile(r"|unnamed\d*|indexlevel\d+")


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


def basket_columns(names: Sequence[str]) -> list[int] | None:
    owners, members = (_find(names, words) for words in _BASKETS)
    owners = [place for place in owners if place not in members[:1]]
    return [owners[0], members[0]] if owners and members else None


def name_columns(names: Sequence[str]) -> list[int] | None:
    """Of a table of ids and their names, such as movieId and title, or sku and product_name."""
    plain = [_plain(name) for name in names]
    texts = [i for word in _NAMES.split() for i, name in enumerate(plain) if name == word]
    texts += [i for word in _NAMES.split() for i, name in enumerate(plain) if name.endswith(word)]
    if not texts:
        return None
    others = [i for i, name in enumerate(plain) if i != texts[0] and not _UNNAMED.fullmatch(name)]
    own = [i for i in others if plain[i] in ("id", "node", *_THINGS.split())]
    return [(own or others)[0], texts[0]] if others else None


def is_id_name(name: str) -> bool:
    """Such as user, or order_id."""
    is_suffixed = re.search(r"[_ ]id$|[a-z]I[dD]$|^Unnamed: 0$", name)
    return bool(is_suffixed or _find([name], _ROW_NAMES))


def is_weight_name(name: str) -> bool:
    return bool(_find([name], f"{_WEIGHTS} {_TALLIES} {_AMOUNTS}"))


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


class Chosen(NamedTuple):
    """The columns of a table that are read."""

    names: Sequence[str]  # of all its columns; empty without a header
    width: int
    ids: list[int]
    weight: int | None = None

    @property
    def places(self) -> list[int]:
        return self.ids + ([] if self.weight is None else [self.weight])

    @property
    def id_names(self) -> list[str]:
        return [self.names[i] for i in self.ids] if self.names else []

    def shown(self, place: int) -> str:
        return repr(self.names[place]) if self.names else str(place + 1)


def _id_columns(
    names: Sequence[str], others: list[int], width: int, options: TableOptions, where: str
) -> list[int]:
    count = len(options.columns)
    given = [None if c is None else _given_column(names, width, c, where) for c in options.columns]
    usual = usual_columns(names, count) or (_numbered_pair(names) if count == 2 else None)
    usual = (basket_columns(names) if options.is_baskets else None) or usual
    usual = name_columns(names) if options.is_names else usual
    if usual and all(mine in (None, found) for mine, found in zip(given, usual, strict=True)):
        return usual
    free = [i for i in range(width) if i not in given + others]
    if names and len(free) > given.count(None):
        unnamed = [i for i in free if _UNNAMED.fullmatch(_plain(names[i]))]
        free = [i for i in free if i not in unnamed + _find(names, _ATTRIBUTES)]
    if names and len(others) > (options.weight_column is not None):  # a folder may hold an id
        free = [i for i in free if not _find([names[i]], _NEVER_IDS)]
    if None in given and (
        len(free) != given.count(None) if names else len(free) < given.count(None)
    ):
        listed = ", ".join(names[:20]) or f"{width} of them"
        wide = "; or if each column is a target, as in a pivot table, pass --format matrix"
        wide = f". {ONE_FILE_EACH}" if len(free) == 1 else wide
        wide *= options.is_guessed and width > 2
        raise InputError(
            f"{where}: cannot tell which {'column holds' if count == 1 else 'two columns hold'} "
            f"the ids ({listed}); choose with {options.column_flags}{wide}"
        )
    chosen = [free.pop(0) if place is None else place for place in given]
    if len(set(chosen)) < count:
        raise InputError(f"{where}: {options.column_flags} must name different columns")
    return chosen


def usual_weight(names: Sequence[str], width: int, ids: list[int]) -> list[int]:
    """The columns that could hold weights."""
    if not names:
        return list(range(max(ids) + 1, width)[:1])
    found = (_find(names, words) for words in (f"{_WEIGHTS} {_TALLIES}", _AMOUNTS))
    return next(filter(None, ([i for i in places if i not in ids] for places in found)), [])


def _weight_column(
    chosen: Chosen, options: TableOptions, where: str, has_numbers: Callable[[int], bool]
) -> int | None:
    usual = usual_weight(chosen.names, chosen.width, chosen.ids)
    found = list(filter(has_numbers, usual))
    if options.is_baskets or len(found) == 1:
        return next(iter(found), None)
    cause = "cannot tell which column holds the weights"
    if usual and not found:
        cause = f"column {chosen.shown(usual[0])} holds words, which cannot be weights"
    raise InputError(f"{where}: {cause}; choose with --weight-column")


def choose_columns(
    names: Sequence[str],
    width: int,
    options: TableOptions,
    where: str,
    earlier: Chosen | None = None,
    spare: int = 0,
    has_numbers: Callable[[int], bool] = lambda _: True,
) -> Chosen:
    """A shard takes the columns of the one before by name. The last `spare` count only by name."""
    given, weight = options.weight_column, None
    if given is not None:
        weight = _given_column(names, width, given, where)
    wanted = [earlier.names[i] for i in earlier.places] if earlier and earlier.names else []
    if earlier and wanted and set(wanted) <= set(names):
        places = [list(names).index(name) for name in wanted]
        if len(set(places)) == len(places):
            return Chosen(names, width, places[: len(earlier.ids)], *places[len(earlier.ids) :])
    others = [*range(width - spare, width), *([] if weight is None else [weight])]
    ids = _id_columns(names, others, width, options, where)
    if options.is_baskets or (options.weighted and weight is None):
        weight = _weight_column(Chosen(names, width, ids), options, where, has_numbers)
    if weight in ids:
        raise InputError(f"{where}: --weight-column names a column of ids; name another")
    return Chosen(names, width, ids, weight)


def check_same_table(earlier: Chosen, now: Chosen, options: TableOptions, where: str) -> None:
    """Shards may differ in the order of their columns, and by columns that were added."""
    if options.is_guessed and (found := _find(now.id_names, _NEVER_IDS)):
        raise InputError(
            f"{where}: column {now.id_names[found[0]]!r} holds no ids. {ONE_FILE_EACH}{OTHERWISE}"
        )
    if earlier.names and now.names:
        ends = [chosen.id_names for chosen in (earlier, now)]
        fits = ends[0] == ends[1] or all(_are_ends(names) for names in ends)
        rests = sorted(
            ({n for n in c.names if n not in c.id_names} for c in (earlier, now)), key=len
        )
        fits = fits and (rests[0] <= rests[1] or not options.is_guessed)
    else:
        fits = (
            earlier.width == now.width
            or not options.is_guessed
            or max(earlier.width, now.width) <= 4
        )
    if not fits:
        before, here = (
            list(chosen.names[:20]) or f"1 to {chosen.width}" for chosen in (earlier, now)
        )
        raise InputError(
            f"{where} has the columns {here}, but the file before it has {before}; "
            "name the files of one table with a glob"
        )


def _are_ends(names: Sequence[str]) -> bool:
    if len(names) == 1:
        return is_usual_header(names, 1)
    return any(
        _find(names[:1], first) and _find(names[1:], second) for first, second in _NAMED_PAIRS
    )


def note_columns(chosen: Chosen, options: TableOptions, findings: Findings) -> None:
    names, shown = chosen.names, [chosen.shown(i) for i in chosen.ids]
    text = f"column{'s' * (len(shown) > 1)} {' -> '.join(shown)}"
    text += "" if chosen.weight is None else f", weights in {chosen.shown(chosen.weight)}"
    findings.columns[text + ("" if names else ", no header")] = None
    if names and (weights := usual_weight(names, chosen.width, chosen.ids)):
        note_weights(
            f"column {chosen.shown(weights[0])}",
            f"--weight-column {shlex.quote(names[weights[0]])}",
            findings,
        )
    unread = [repr(name) for i, name in enumerate(names) if i not in chosen.ids]
    if options.is_baskets and chosen.weight is None and unread:
        findings.warnings["amounts"] = (
            f"the members of a basket count alike, and {', '.join(unread[:5])} is not read; "
            "to weigh them by a column, name it weight"
        )
    ends = chosen.id_names
    if _find(ends, _PEOPLE) and _find(ends, _THINGS):
        findings.warnings["sides"] = (
            f"{' and '.join(map(repr, ends))} look like two kinds of node; "
            "--bipartite keeps their ids apart and follows edges both ways"
        )


def ignored_weights(what: str, remedy: str) -> str:
    return f"{what} is ignored; for weighted edges, pass {remedy}"


def note_weights(what: str, remedy: str, findings: Findings) -> None:
    findings.warnings.setdefault("weights", ignored_weights(what, remedy))

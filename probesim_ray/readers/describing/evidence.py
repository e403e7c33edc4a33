"""What the values in a table's first rows say against a reading."""

import pyarrow.compute as pc

from probesim_ray.readers import names as named
from probesim_ray.readers.cells import Cells
from probesim_ray.readers.table import Table

ONE_FILE_EACH = "if each file is about one item or one user, put that id in every row"
_FEW_ROWS = 4  # too few for a lack of repeats to mean anything
_MOST_ATTRIBUTES = 3


def could_be_ids(table: Table, place: int) -> bool:
    cells, name = table.cells(place), table.names[place : place + 1]
    is_named_otherwise = any(map(named.is_index, name)) or named.find(name, named.NEVER_IDS)
    return bool(cells.count) and not (cells.are_dates or cells.are_flags or is_named_otherwise)


def _lists_each_once(sources: Cells) -> bool:
    """Then a row is a record or a node, and seldom an edge."""
    return sources.count >= _FEW_ROWS and not sources.repeats


def could_be_matrix(table: Table, most_labels: int = 2) -> bool:
    """Whether it has nothing but cells, beside a few columns of labels."""
    columns = list(map(table.cells, range(min(table.width, 12))))
    labels = sum(not cells.fit_a_matrix or cells.may_be_times for cells in columns)
    return table.width > 2 and labels <= min(table.width - 2, most_labels)


def holds_amounts(table: Table, source: int, target: int) -> bool:
    """Whether the target is an amount that each source has, as in a pivot table."""
    sources, targets = table.cells(source), table.cells(target)
    is_amount = targets.are_flags or (targets.are_ratings and len(targets.values) > 1)
    return (_lists_each_once(sources) or sources.are_flags) and is_amount


def could_be_pivot(table: Table, source: int, target: int) -> bool:
    """Of columns with usual names: one of a pivot table's many may happen to be called book."""
    is_id = table.names[target].lower().endswith("id")
    if table.width < 4 or is_id or named.find(table.names, named.ATTRIBUTES):
        return False
    cells, labels = table.cells(target), int(not table.cells(source).fit_a_matrix)
    is_sparse = cells.has_gaps or cells.are_flags or cells.are(r"0(\.0*)?", 0.1)
    return is_sparse and holds_amounts(table, source, target) and could_be_matrix(table, labels)


def against_ends(table: Table, ends: list[int]) -> str | None:
    """Of two columns that only their place makes the ids."""
    are_all_fractions = all(table.cells(place).are_fractions for place in ends)  # as arXiv's are
    for place in ends:
        if not could_be_ids(table, place) or table.cells(place).are_fractions > are_all_fractions:
            return f"column {place + 1} seems to hold times or amounts, not ids; {ONE_FILE_EACH}"
    if table.names and named.point_backwards(*(table.names[place] for place in ends)):
        return "its names suggest that the target comes first"
    sources, targets = map(table.cells, ends)
    is_tree = targets.shares(sources) > 0 and targets.has(".") == sources.has(".")
    if holds_amounts(table, *ends) and not is_tree:
        return f"no source repeats, and column {ends[1] + 1} could hold amounts; {ONE_FILE_EACH}"
    return None


def _against_weights(sources: Cells, targets: Cells, counts: Cells) -> bool:
    """Whether a further column of integers fits an end of the edges better than the first two."""
    if _lists_each_once(sources) and targets.repeats:  # the first may number the rows
        return not counts.are_ratings or targets.is_like(counts)
    is_time = sources.may_be_times != targets.may_be_times
    is_rating = (
        targets.are_ratings and not sources.are_ratings and len(targets.values) < len(counts.values)
    )
    is_partner = not sources.is_like(targets) and any(
        counts.is_like(end) and other.repeats and len(other.values) < len(counts.values)
        for end, other in ((sources, targets), (targets, sources))
    )
    return counts.highest > 10 and (is_time or is_rating or is_partner)


def against_others(
    table: Table, ends: list[int], others: list[int], is_weighted: bool
) -> str | None:
    """Of columns without names: why the others are not plainly weights or times."""
    sources, targets = map(table.cells, ends)
    if len(others) > _MOST_ATTRIBUTES:
        return "it has more columns than the ids, a weight and a time"
    counts = []
    for place, cells in zip(others, map(table.cells, others), strict=True):
        if cells.may_be_times or cells.are_flags or cells.are(r"(19|20)\d\d"):
            continue
        if not cells.are_numbers:
            return f"column {place + 1} holds neither weights nor times"
        if cells.are_fractions <= sources.are_fractions and (
            cells.has_gaps or len(cells.values) > 1
        ):
            counts.append(cells)
    are_bits = all(cells.are_integers and cells.highest <= 1 for cells in (sources, targets))
    is_hollow = table.height == table.width and all(
        not table.cells(place).text[place].as_py().strip("0.e+") for place in range(table.width)
    )
    if others and table.height > 2 and (are_bits or is_hollow):
        return "it could be a matrix"
    is_odd = any(cells.has_gaps or _against_weights(sources, targets, cells) for cells in counts)
    if len(counts) > 1 or (is_odd and not is_weighted):
        return "its further columns could be ids too"
    return None


def starts_with_sizes(table: Table, rows: int) -> bool:
    """Whether the first of this many rows could give the numbers of nodes and of edges."""
    is_bare = not (table.header or table.is_typed or table.declared.has_ends)
    first = table.first_rows()[0].cells if is_bare and rows > _FEW_ROWS else []
    if len(first) not in (2, 3) or first[-1] != str(rows - 1) or not all(map(str.isdecimal, first)):
        return False
    *sizes, edges = map(int, first)
    sources, targets = (Cells(table.cells(place).text[1:]).highest for place in range(2))
    return sources <= sizes[0] and targets <= sizes[-1] and (len(sizes) > 1 or edges != targets)


def packing_mark(sources: Cells, targets: Cells) -> str | None:
    """What stands between the ids, if a target cell seems to hold several."""
    marks = [mark for mark in ";|, " if targets.has(mark) and not sources.has(mark)]
    if targets.are(r"[\[{].*[\]}]") and not sources.are(r"[\[{].*"):
        return next(iter(marks), ",")
    for mark in marks[: not targets.are_integers or marks != [" "]]:
        lists = pc.split_pattern(targets.values, mark)
        pieces = Cells(pc.utf8_trim(lists.flatten(), " '\""))
        recur = pieces.repeats or pieces.shares(sources) > 0
        are_uneven = len(pc.unique(pc.list_value_length(lists))) > 1
        forms = pc.unique(pc.replace_substring_regex(pieces.values, r"\d+", "0"))
        is_record = sources.count > 1 and not sources.repeats
        if pieces.are(r"\d+", 1) or (mark in ";|" and (is_record or (recur and are_uneven))):
            return mark
        # Commas and blanks are in many a name, so they need more to speak for them.
        if is_record and (len(forms) == 1 or (recur and mark == ",")):
            return mark
    return None


def lists_nodes_of(table: tuple[Cells, ...], edges: tuple[Cells, ...]) -> bool:
    """Whether its first column lists both ends of these edges, each once, beside something else."""
    ids, labels = table
    is_listing = _lists_each_once(ids) and all(end.shares(ids) > 0.5 for end in edges)
    return is_listing and not any(labels.shares(other) for other in (*edges, ids))

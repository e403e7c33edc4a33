"""Whether the ids of rows without a header are in other columns than the first two.

Like the rules of `other_shapes.py`, these must let every ordinary edge list pass. Where an edge
list could look the same, they only warn.
"""

import re

from probesim_ray.readers.guessing.sample import (
    OTHERWISE,
    STEM,
    Sample,
    are_of_one_kind,
    are_words,
    common_start,
    counts_up,
    integers,
    is_number,
)
from probesim_ray.readers.options import Findings

_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_TIME = re.compile(
    r"\[?((19|20)\d\d([-/.])\d\d?\3\d\d?|\d\d?([-/.])\d\d?\4(19|20)\d\d|\d\d?/\d\d?/\d\d"
    rf"|(\w{{3}},? )?(\d\d?[- /]{_MONTH}[- /]\d{{2,4}}|{_MONTH} \d\d?,?( \d{{4}})?))([T :_]\d.*)?"
    r"|\d\d?:\d\d:\d\d\S*",
    re.I,
)
# Ids can look like these: a count since 1970, for 1995 to 2036; a bare date; a month; an hour.
_TIME_OR_ID = re.compile(
    r"([89]|1\d|20)\d{8}((\d{3}){0,3}|\.\d+)|(1\.\d{6,}e\+09|[89]\.\d{6,}e\+08)"
    r"|(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d(\d{6})?|(19|20)\d\d-(0[1-9]|1[0-2])|[0-2]?\d:[0-5]\d"
)


def is_time(text: str) -> bool:
    return bool(_TIME.fullmatch(text) or _TIME_OR_ID.fullmatch(text))


def _words_between_ids(sample: Sample) -> bool:
    """Triples: a subject, one of a few relations, and an object."""
    subjects, words, objects = (sample.column(place) for place in range(3))
    if len(words) < 4 or not are_words(words) or set(words) & {*subjects, *objects}:
        return False
    is_rating = max(integers(objects) or [11]) <= 10 and len(set(words)) > 1
    are_ids = are_words(subjects + objects) or (
        are_of_one_kind(subjects, objects) and not is_rating
    )
    are_few = 2 * len(set(words)) <= len(words) and len(set(words)) < len(set(objects))
    stem = common_start(subjects + objects)
    stand_apart = len(stem) >= STEM and not common_start(words).startswith(stem)
    return are_ids and (are_few or stand_apart)


def _is_tree(children: list[int], parents: list[int], is_whole: bool) -> bool:
    parent_of = dict(zip(children, parents, strict=True))
    if all(parent < child for child, parent in parent_of.items()):
        return True
    ancestors = set(children)
    for _ in range(len(children) + 1):
        ancestors = {parent_of[node] for node in ancestors if node in parent_of}
    return is_whole and not ancestors and max(parents) <= max(children) + 1


def _numbers_the_rows(sample: Sample, target: int) -> bool:
    """Whether the first column only numbers edges from the second column to this one."""
    numbers, sources, targets = integers(sample.column(0)), sample.column(1), sample.column(target)
    if not numbers or len(set(numbers)) < max(len(numbers), 3):
        return False
    is_series = numbers[0] in (0, 1) and counts_up(list(map(str, numbers)), numbers[0])
    if (parents := integers(sources)) is None:
        are_varied = are_words(sources + targets) and 2 * len(set(targets)) > len(set(sources)) + 2
        return are_of_one_kind(sources, targets) or (is_series and are_varied)
    # A tree that lists each node with its parent and a weight also counts up.
    if (
        not is_series
        or target > 2
        or len(numbers) < 8
        or _is_tree(numbers, parents, sample.is_whole)
    ):
        return False
    are_varied = (
        bool(integers(targets)) and len(set(sources)) < len(sources) and len(set(targets)) > 5
    )
    return are_varied and (are_of_one_kind(sources, targets) or parents == sorted(parents))


def _id_like(values: list[str]) -> bool:
    are_fractions = all(map(is_number, values)) and not integers(values)
    return not are_fractions and len(set(values)) > 1


def _beside_times(sample: Sample, time: re.Pattern[str]) -> str | None:
    """The advice, if one of the first two columns has times and a later one has ids."""
    columns = [sample.column(place) for place in range(sample.width)]
    times = [place for place, values in enumerate(columns) if all(map(time.fullmatch, values))]
    if len(columns) < 3 or not times or times[0] > 1:
        return None
    later = [i for i in range(2, len(columns)) if i not in times and _id_like(columns[i])]
    # Kinds of event are a few words, and ratings a few small numbers.
    varied = [i for i in later if len(set(columns[i])) > 5 or max(integers(columns[i]) or [0]) > 10]
    first = [i for i in (0, 1) if i not in times]
    ids = [*first, *(varied if len(first + varied) > 1 else later * (time is _TIME))]
    if len(ids) < 2:
        return None
    return (
        f"column {times[0] + 1} looks like times, not ids; "
        f"pass --source-column {ids[0] + 1} --target-column {ids[1] + 1}{OTHERWISE}"
    )


def note_times(sample: Sample, name: str, findings: Findings) -> None:
    has_one = sample.width > 2 and not all(_TIME_OR_ID.fullmatch(f) for f in sample.rows[0][:2])
    if has_one and (advice := _beside_times(sample, _TIME_OR_ID)):
        findings.warnings.setdefault("times", f"{name}: {advice}")


def doubt_columns(sample: Sample) -> str | None:
    """The refusal, if any, of taking the first two columns of rows without a header."""
    if advice := _beside_times(sample, _TIME):
        return advice
    for target in range(2, sample.width):
        if _numbers_the_rows(sample, target):
            flags = f"--source-column 2 --target-column {target + 1}"
            return f"column 1 seems to number the rows; pass {flags}{OTHERWISE}"
    if sample.width == max(map(len, sample.rows)) > 2 and _words_between_ids(sample):
        flags = "--source-column 1 --target-column 3"
        return f"column 2 looks like the names of relations; pass {flags}{OTHERWISE}"
    return None

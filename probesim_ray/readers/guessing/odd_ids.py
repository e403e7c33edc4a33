"""Text ids that are read as written, but are seldom what their owner meant."""

import pyarrow as pa
import pyarrow.compute as pc

from probesim_ray.graph.labels import TEXT, whole_floats
from probesim_ray.readers.options import Findings

_BLANKS = r"[\p{Zs}\t]"
_INVISIBLE = r"[\x{200b}\x{2060}\x{feff}\x{ad}]"


def _as_seen(ids: pa.Array) -> pa.Array:
    spaced = pc.replace_substring_regex(
        pc.replace_substring_regex(ids, _INVISIBLE, ""), _BLANKS, " "
    )
    return pc.utf8_normalize(spaced, "NFD")


def _look_alikes(ids: pa.Array) -> list[str]:
    """Two ids that print the same, if there are any."""
    is_odd = pc.invert(pc.ascii_is_printable(ids))
    seen = _as_seen(odd := pc.unique(ids.filter(is_odd)))
    if not len(odd):
        return []
    plain = pc.unique(ids.filter(pc.and_(pc.invert(is_odd), pc.is_in(ids, seen))))
    spelt, seen = pa.concat_arrays([odd, plain]), pa.concat_arrays([seen, plain])
    counts = pc.value_counts(seen)
    shared = counts.field("values").filter(pc.greater(counts.field("counts"), 1))
    return spelt.filter(pc.equal(seen, shared[0])).to_pylist()[:2] if len(shared) else []


def _one_number_twice(ids: pa.Array) -> list[str]:
    """Such as 501 and 501.0, which pandas writes once a column has a gap."""
    floats = ids.filter(pc.match_substring_regex(ids, r"^-?[0-9]+(\.0+|\.?[0-9]*[eE]\+[0-9]+)$"))
    is_whole, values = whole_floats(floats)
    plain = pa.array(values).cast(TEXT)
    twice = is_whole & pc.is_in(plain, ids.filter(pc.is_in(ids, plain))).to_numpy(False)
    return [spelt[twice.argmax()].as_py() for spelt in (plain, floats)] if twice.any() else []


def note_odd_ids(ids: pa.Array, findings: Findings) -> None:
    if pc.index(ids, "\\N").as_py() >= 0:
        findings.warnings["null"] = (
            "\\N is an id here, but databases write it for a missing value; "
            "if it is one, pass --skip-bad-rows, as those rows now all share a node"
        )
    if alike := _look_alikes(ids):
        findings.warnings["alike"] = (
            f"{' and '.join(map(ascii, alike))} look alike but are two nodes, as they differ in "
            "how accents are composed or in the kind of blank; if they are one, spell them alike"
        )
    if twice := _one_number_twice(ids):
        findings.warnings["twice"] = (
            f"{' and '.join(map(repr, twice))} look alike but are two nodes, as some ids are "
            "text; if they are one, write whole numbers without a decimal point everywhere"
        )

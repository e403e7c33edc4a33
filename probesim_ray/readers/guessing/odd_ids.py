"""Text ids that are read as written, but are seldom what their owner meant."""

import pyarrow as pa
import pyarrow.compute as pc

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


def note_odd_ids(ids: pa.Array, findings: Findings) -> None:
    if pc.index(ids, "\\N").as_py() >= 0:
        findings.warnings["null"] = (
            "\\N is an id here, but databases write it for a missing value; "
            "if it is one, remove those rows, which now all share a node"
        )
    if alike := _look_alikes(ids):
        findings.warnings["alike"] = (
            f"{' and '.join(map(ascii, alike))} look alike but are two nodes, as they differ in "
            "how accents are composed or in the kind of blank; if they are one, spell them alike"
        )

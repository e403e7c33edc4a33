"""Text ids that differ, but that their owner would take for one."""

import pyarrow as pa
import pyarrow.compute as pc

from probesim_ray.readers.refusal import Doubt, Reading

# In order: what is invisible, any kind of blank, and the .0 that pandas adds in a column with gaps.
_RESPELLINGS = {r"[\x{200b}\x{2060}\x{feff}\x{ad}]": "", r"[\p{Zs}\t]": " ", r"^(-?\d+)\.0$": r"\1"}


def check_look_alikes(ids: pa.Array) -> None:
    """`ids` all differ."""
    is_odd = pc.or_(pc.invert(pc.ascii_is_printable(ids)), pc.ends_with(ids, ".0"))
    seen = odd = ids.filter(is_odd)
    for pattern, spelling in _RESPELLINGS.items():
        seen = pc.replace_substring_regex(seen, pattern, spelling)
    seen = pc.utf8_normalize(seen, "NFD")
    plain = ids.filter(pc.and_(pc.invert(is_odd), pc.is_in(ids, seen))) if len(odd) else odd
    spelt, seen = pa.concat_arrays([plain, odd]), pa.concat_arrays([plain, seen])
    values, counts = pc.value_counts(seen).flatten()
    for shared in values.filter(pc.greater(counts, 1))[:1]:
        alike = " and ".join(map(ascii, spelt.filter(pc.equal(seen, shared))[:2].to_pylist()))
        readings = [Reading("they are two nodes", "--ids text")]
        raise Doubt(f"the ids {alike} look alike; if they are one, spell them alike", readings)

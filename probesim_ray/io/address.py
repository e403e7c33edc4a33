"""The text of an address: the links of its fsspec chain, and the parts that may be shown."""

import re

from probesim_ray.errors import printable

# Nothing can lie behind these, so a :: further on is part of a name.
_LAST_LINK = re.compile(r"(?:^|(?<=::))(?:https?|s3a?|gc?s|abfss?|az|hdfs|s?ftp|file|memory)://")
_AZURE = ("abfs", "abfss", "az", "wasb", "wasbs")


def links(address: str) -> list[str]:
    """Such as simplecache and s3://bucket/edges."""
    last = _LAST_LINK.search(address)
    if last is None:
        return address.split("::")
    return [*address[: last.start()].split("::")[:-1], address[last.start() :]]


def _shown_link(link: str) -> str:
    scheme, mark, rest = link.partition("://")
    if not mark:
        return link
    # A password may hold any character, so where its end is in doubt the later one is taken.
    end = re.split("[?#]" if scheme.lower().startswith("http") else r"\?", rest)[0]
    before = rest.rpartition("@")[0]
    has_user = ":" in before or ("@" in end.partition("/")[0] and scheme not in _AZURE)
    place = end[len(before) + 1 :] if has_user else end
    return f"{scheme}://{'***@' * has_user}{place}{'?***' * (len(end) < len(rest))}"


def without_secrets(address: str) -> str:
    """Built from its schemes, hosts and paths alone. Anything but a URL stays as it is."""
    return "::".join(map(_shown_link, links(address))) if "://" in address else address


def shown(address: str) -> str:
    """On one line, for a message."""
    return printable(without_secrets(address)).replace("\n", r"\n")

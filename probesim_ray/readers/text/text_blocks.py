"""From bytes to blocks of whole UTF-8 lines."""

import codecs
import itertools
import re
from collections.abc import Iterator
from typing import Any

from probesim_ray.readers.options import TableOptions
from probesim_ray.readers.refusal import Doubt, Reading, Row

BLOCK_BYTES = 4 << 20
LONGEST_LINE = 4 << 20
_LONGEST_SHAPED = 1 << 30  # all the sources of a graph can be one line
LINE = re.compile(rb"[^\r\n]*(?:\r\n|\r|\n)")
_MARKS = {"UTF-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)}
_MARKS |= {"UTF-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)}
_EXCEL = Reading("Excel saved it as CSV in a Western European language", "--encoding cp1252")


def count_lines(data: bytes) -> int:
    return data.count(b"\n") + data.count(b"\r") - data.count(b"\r\n")


def encoding_of(start: bytes, options: TableOptions) -> str:
    marked = (encoding for encoding, marks in _MARKS.items() if start.startswith(marks))
    return options.encoding or next(marked, "UTF-8")


def text_blocks(file: Any, encoding: str, options: TableOptions) -> Iterator[bytes]:
    """A doubt counts its line from the start of the block that would have come next."""
    decoder, rest = codecs.getincrementaldecoder(encoding)(), b""
    longest, flag = _LONGEST_SHAPED if options.is_shaped else LONGEST_LINE, options.flag("encoding")
    is_last = False
    while not is_last:
        data = file.read(size := max(BLOCK_BYTES, len(rest)))
        if len(data) < size:  # so that a small file is one block, with or without a last line end
            data += (more := file.read(size))
            is_last = not more
        try:
            text = rest + decoder.decode(data, is_last).encode()
        except UnicodeError as error:
            before = rest + data[: getattr(error, "start", 0)].replace(b"\0", b"")
            cause = f"it is not {encoding} text; {flag} names its encoding"
            raise Doubt(cause, [_EXCEL], Row(count_lines(before), [])) from None
        if (zero := text.find(0)) >= 0:
            cause = f"it has a zero byte, so it is damaged, binary, or needs {flag}"
            wide = [Reading("it is UTF-16 without a byte-order mark", "--encoding utf-16-le")]
            raise Doubt(cause, wide, Row(count_lines(text[:zero]), []))
        if is_last and (text := text.rstrip(b"\x1a")) and not text.endswith(b"\n"):
            text += b"\n"
        # A last carriage return waits, as its line feed may be in the next block.
        if end := max(text.rfind(b"\n"), text.rfind(b"\r", 0, -1)) + 1:
            yield text[:end]
        if len(rest := text[end:]) > longest:
            remedy = "put one row a line, or say what it holds with --format"
            raise Doubt(f"it is over {longest >> 20} MiB long; {remedy}", row=Row(0, []))


def skip_lines(block: bytes, rest: Iterator[bytes], count: int) -> tuple[bytes, int]:
    """What is left of the block in which that many lines end, and how many there were."""
    skipped = 0
    while skipped < count and block:
        lines = [len(line[0]) for line in itertools.islice(LINE.finditer(block), count - skipped)]
        skipped += len(lines)
        block = block[sum(lines) :] or next(rest, b"")
    return block, skipped

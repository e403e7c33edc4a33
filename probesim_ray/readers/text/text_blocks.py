"""From bytes in any usual encoding to blocks of whole UTF-8 lines."""

import codecs
import itertools
import re
from collections.abc import Iterator
from typing import Any

from probesim_ray.readers.options import LineError, TableOptions

BLOCK_BYTES = 4 << 20
LONGEST_LINE = 4 << 20
_LONGEST_SHAPED = 1 << 30  # all the sources of a graph can be one line
_LEGACY = "Windows-1252"
LINE = re.compile(rb"[^\r\n]*(?:\r\n|\r|\n)")
SEPARATOR_HINT = re.compile(rb'"?sep=([ -~\t])"?[\r\n]')  # Excel's
_MARKS = {
    codecs.BOM_UTF32_LE: "UTF-32",
    codecs.BOM_UTF32_BE: "UTF-32",
    codecs.BOM_UTF16_LE: "UTF-16",
    codecs.BOM_UTF16_BE: "UTF-16",
    codecs.BOM_UTF8: "UTF-8",
}


def count_lines(data: bytes) -> int:
    return data.count(b"\n") + data.count(b"\r") - data.count(b"\r\n")


def _marked_encoding(start: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    for encoding, high, low in (("UTF-16-LE", 1, 0), ("UTF-16-BE", 0, 1)):
        if start[high::2].count(0) > len(start) // 8 + 4 * start[low::2].count(0):
            return encoding
    return None


class TextBlocks:
    """Unmarked text is UTF-8 if its first non-ASCII block is, and otherwise Windows-1252."""

    def __init__(self, file: Any, start: bytes, options: TableOptions) -> None:
        self._file, self._flag = file, options.flag("encoding")
        self._longest = _LONGEST_SHAPED if options.is_shaped else LONGEST_LINE
        self.encoding = options.encoding or _marked_encoding(start)
        self._decoder = None
        if self.encoding and codecs.lookup(self.encoding).name != "utf-8":
            self._decoder = codecs.getincrementaldecoder(self.encoding)()

    def __iter__(self) -> Iterator[bytes]:
        rest = b""
        while data := self._file.read(max(BLOCK_BYTES, len(rest))):
            data = rest + self._transcoded(data, rest, final=False)
            # A last carriage return waits, as its line feed may be in the next block.
            end = max(data.rfind(b"\n"), data.rfind(b"\r", 0, -1)) + 1
            if end:
                yield self._checked(data[:end])
            rest = data[end:]
            if len(rest) > self._longest:
                remedy = "put one row a line, or say what it holds with --format"
                raise LineError(0, f"it is over {self._longest >> 20} MiB long; {remedy}")
        rest = (rest + self._transcoded(b"", rest, final=True)).rstrip(b"\x1a")
        if rest:
            yield self._checked(rest + b"\n")

    def _transcoded(self, data: bytes, before: bytes, final: bool) -> bytes:
        if self._decoder is None:
            return data
        state = self._decoder.getstate()
        try:
            return self._decoder.decode(data, final).encode()
        except UnicodeError:
            self._decoder.setstate(state)
            self._decoder.errors = "replace"
            good = self._decoder.decode(data, final).partition("\ufffd")[0]
            raise self._undecodable(before + good.encode(errors="replace")) from None

    def _undecodable(self, before: bytes) -> LineError:
        message = f"it is not {self.encoding or 'UTF-8'} text; name the encoding with {self._flag}"
        return LineError(count_lines(before), message)

    def _checked(self, block: bytes) -> bytes:
        if (zero := block.find(0)) >= 0:
            message = f"it has a zero byte, so it is damaged, binary, or needs {self._flag}"
            raise LineError(count_lines(block[:zero]), message)
        if self._decoder is not None or block.isascii():
            return block
        try:
            if self.encoding != _LEGACY:
                block.decode()
                self.encoding = "UTF-8"
                return block
        except UnicodeDecodeError as error:
            if self.encoding or _has_utf8(block):
                raise self._undecodable(block[: error.start]) from None
        self.encoding = _LEGACY
        try:
            if _has_utf8(block):
                raise self._undecodable(re.split(rb"[\xc2-\xf4][\x80-\xbf]", block, maxsplit=1)[0])
            return block.decode(_LEGACY).encode()
        except UnicodeDecodeError as error:
            raise self._undecodable(block[: error.start]) from None

    @property
    def details(self) -> list[str]:
        """The encoding, unless it is UTF-8."""
        is_guess = self.encoding == _LEGACY and self._decoder is None
        shown = f"{self.encoding} assumed, see {self._flag}" if is_guess else str(self.encoding)
        return [shown] * (self.encoding not in (None, "UTF-8"))


def _has_utf8(block: bytes) -> bool:
    return not block.decode(errors="ignore").isascii()


def skip_lines(block: bytes, rest: Iterator[bytes], count: int) -> tuple[bytes, int]:
    """What is left of the block in which that many lines end, and how many there were."""
    skipped = 0
    while skipped < count and block:
        lines = [len(line[0]) for line in itertools.islice(LINE.finditer(block), count - skipped)]
        skipped += len(lines)
        block = block[sum(lines) :] or next(rest, b"")
    return block, skipped

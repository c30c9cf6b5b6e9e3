"""A file's bytes as text, a piece at a time, whatever its encoding and line ends."""

import codecs
import re
from collections.abc import Callable, Iterable, Iterator

from bootfit.schema.refusal import Refused

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LINE_END = re.compile(r"\r+\n|[\r\x85\u2028\u2029]")
_INVISIBLE = re.compile(r"[\ufeff\u200b\x0c\x1a]|\x1b\[[0-9;]*m")
_UNDECODED = re.compile(r"[\udc80-\udcff]+")


def encoding_of(start: bytes) -> str:
    """By its mark or, for UTF-16 without one, by the zero in every other byte."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[:400:2].count(0), start[1:400:2].count(0)
    if max(even, odd) > len(start[:400]) / 4 and min(even, odd) < max(even, odd) / 8:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"


def decoded(
    chunks: Iterable[bytes], encoding: str | None, on_guess: Callable[[], object] = lambda: None
) -> Iterator[str]:
    """Every line end comes as a line feed. A piece may end anywhere in a line, and is empty if its chunk was."""
    decoder, carried = None, ""
    for chunk in chunks:
        if not chunk:
            yield ""
            continue
        decoder = decoder or _decoder(encoding or encoding_of(chunk))
        try:
            text = carried + decoder.decode(chunk)
        except (UnicodeError, TypeError) as error:
            raise Refused(f"this is not {encoding or 'UTF-16'} text: {error}") from None
        whole = text.rstrip("\r")  # the line feed may be in the next chunk
        carried = text[len(whole) :]
        yield _tidied(whole, on_guess)
    yield "\n" * len(carried)


def _decoder(encoding: str) -> codecs.IncrementalDecoder:
    try:
        b" ".decode(encoding, "ignore")  # refuses what is no text encoding, such as zlib
        utf8 = codecs.lookup(encoding).name == "utf-8"
        return codecs.getincrementaldecoder(encoding)("surrogateescape" if utf8 else "strict")
    except (LookupError, ValueError):
        raise Refused(f"`encoding` is {encoding!r}, which is not one that Python knows") from None


def _tidied(text: str, on_guess: Callable[[], object]) -> str:
    if not text.isascii():
        if _UNDECODED.search(text):
            # No mark tells code pages apart. They agree on all that makes a number, so only names can come out wrong.
            on_guess()
            text = _UNDECODED.sub(lambda run: run[0].encode(errors="surrogateescape").decode("cp1252", "replace"), text)
        text = _LINE_END.sub("\n", text)
    elif "\r" in text:
        text = _LINE_END.sub("\n", text) if "\r\r" in text else text.replace("\r\n", "\n").replace("\r", "\n")
    return text if text.isascii() and not any(mark in text for mark in "\x0c\x1a\x1b") else _INVISIBLE.sub("", text)

"""From a text file's bytes to UTF-8 with plain line ends."""

import codecs
import io
import re
from collections.abc import Iterator

from bayes_alk.data.tables.source import Source
from bayes_alk.errors import InputError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ("cp1250", "cp1251", "cp1253", "cp1257", "cp932", "gbk", "cp949", "big5", "mac_roman", "cp850")
_WESTERN = "bayes_alk.cp1252"
PIECE = 1 << 24


def _as_cp1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", errors="replace"), error.end


codecs.register_error(_WESTERN, _as_cp1252)


def to_utf8(raw: bytes, source: Source, name: str) -> bytes:
    """Numbers read alike in every code page, so a doubtful one matters only for names."""
    encoding = source.encoding or next((codec for mark, codec in _MARKS.items() if raw.startswith(mark)), None)
    sample = raw[:2000]
    if encoding is None and sample.count(0) > len(sample) / 4:
        encoding = "utf-16-le" if sample[1::2].count(0) > sample[::2].count(0) else "utf-16-be"
    if encoding is not None or not raw.isascii() or b"\r" in raw or b"\0" in raw:
        decoding = (encoding, "strict") if encoding else _likeliest(raw, source.wanted_text())
        try:
            with io.BytesIO() as text:
                for at, piece in enumerate(_pieces(raw, *decoding)):
                    text.write((piece if at else piece.removeprefix("\ufeff")).replace("\0", "").encode())
                raw = text.getvalue()
        except UnicodeError as error:
            raise InputError(f"{name} is not text in the encoding {encoding}: {error}.") from None
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", raw[:2000])) > 5:
        raise InputError(f"{name} is not a table that can be read. Save it as CSV, xlsx or Parquet.")
    return raw.rstrip(b"\x1a")


def _pieces(raw: bytes, encoding: str, errors: str) -> Iterator[str]:
    """A whole file as one string could take four times its size."""
    with io.TextIOWrapper(io.BytesIO(raw), encoding, errors) as text:
        while piece := text.read(PIECE):
            yield piece


def _likeliest(raw: bytes, wanted: list[str]) -> tuple[str, str]:
    """UTF-8 or Windows Western, unless the words that the user asked for are there in another code page."""
    words = {word.casefold() for word in wanted if not word.isascii()}

    def found(decoding: tuple[str, str]) -> int:
        return len({word for piece in _pieces(raw, *decoding) for word in words if word in piece.casefold()})

    usual = ("utf-8", _WESTERN)
    if not words or found(usual) == len(words):
        return usual
    return max([usual, *((page, "replace") for page in _CODE_PAGES)], key=found)

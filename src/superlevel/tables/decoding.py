"""From a file's bytes to text."""

import codecs
import re

from charset_normalizer import from_bytes

from superlevel.errors import InputError, warn

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def decode(raw: bytes, encoding: str | None, name: str) -> str:
    encoding = encoding or marked_encoding(raw)
    try:
        text = raw.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"There is no encoding {encoding!r}. Try utf-8, utf-16 or cp1252.") from None
    except UnicodeError as error:
        if encoding:
            raise InputError(f"{name} is not valid {encoding} ({error}). Set `encoding`, or save it again.") from None
        text = _decode_code_page(raw, name)
    if text[:4096].rstrip("\0").count("\0") > 1 + len(text[:4096]) // 500:
        raise InputError(f"{name} is not a text table. Use CSV, TSV, Excel, Parquet or ARFF, or set `encoding`.")
    return text.lstrip("\ufeff").replace("\0", "").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def marked_encoding(raw: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    # Digits and separators in UTF-16 leave every other byte zero, even with no mark.
    for start, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if raw[start:2000:2].count(0) > 0.3 * len(raw[:2000]):
            return encoding
    return None


def _decode_code_page(raw: bytes, name: str) -> str:
    patched = raw.decode(errors="replace")
    if len(re.findall(r"[^\0-\x7f\ufffd]", patched[:1_000_000])) > 3 * patched[:1_000_000].count("\ufffd"):
        line = patched.count("\n", 0, patched.index("\ufffd")) + 1
        warn(f"{name} is UTF-8 but for stray bytes, first on line {line}. They were read as \ufffd.")
        return patched
    # Western text has lone accents among ASCII letters. Runs of high bytes mean another script.
    runs = re.findall(rb"[\x80-\xff]+", raw[:1_000_000])
    encoding = "cp1252"
    if sum(len(run) > 2 for run in runs) > 0.3 * len(runs):
        guess = from_bytes(raw[:1_000_000]).best()
        encoding = guess.encoding if guess else encoding
    try:
        text = raw.decode(encoding)
    except UnicodeError:
        raise InputError(f"{name} is not UTF-8, and its code page is unclear. Set `encoding`, as in cp1250.") from None
    warn(f"{name} is not UTF-8, so it was read as {encoding}. If its text looks wrong, set `encoding`.")
    return text

"""`make fuzz`: mutated files for each reader that we wrote. The only outcomes allowed are a table or an InputError.

Usage: python benchmarks/fuzz.py READER [SECONDS]. A failing input is written to the working folder.
"""

import bz2
import gzip
import io
import sys
import tempfile
import warnings
import zipfile
from contextlib import suppress
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["superlevel"]):
    from superlevel.errors import InputError
    from superlevel.tables.options import ReadOptions
    from superlevel.tables.reader import cells_in_bytes

MEMORY_MB, SECONDS_AN_INPUT = 2048, 60
CSV = b"town,area,price,day\nA,80 m2,($1.50),2024-01-31\nB,9 m2,$3,2024-02-01\nA,1 m2,4-,\nB,5 m2,1,?\nSum,95,-1.5,\n"
ARFF = b"@relation r\n@attribute a {x,'y z'}\n@attribute b real\n@attribute c date 'yyyy-MM-dd'\n@data\n"
WORDS = ["%", "EUR", " kg", "Total", "@data", "@attribute", "null", "1e999", "+01:00", "T10:00", "sep=", "NA", "true"]


def zipped(content: bytes) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("table.csv", content)
    return buffer.getvalue()


SEEDS = {
    "delimited": [
        CSV,
        b"Title\n\nsize;on;day\n1,5;yes;01.02.2024\n2.000,5;no;13.02.2024\n",
        "a\tb\n1\té\n".encode("utf-16"),
    ],
    "arff": [ARFF + b"x,1,2024-01-31\n'y z',?,?\n", ARFF + b"x\t1\t? % c\n{1 2, 2 ?},{3}\n"],
    "json": [
        b'[{"a":1,"b":{"c":"2 kg"},"d":"2024-01-31T10:00+01:00"},{"a":null,"d":[1]}]',
        b'{"a":1}\n{"a":true}\n',
        b'{"a":{"0":1,"1":2},"b":{"0":"x"}}',
        b'{"columns":["a","b"],"data":[[1,2]]}',
    ],
    "archives": [zipped(b"a,b\n1,2\n"), gzip.compress(b"a,b\n1,2\n"), bz2.compress(b"a,b\n1,2\n")],
}


def read(raw: bytes) -> None:
    with suppress(InputError):
        cells_in_bytes(raw, "fuzzed", ReadOptions()).typed(for_a_model=len(raw) % 2 == 0)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    reader, seconds = sys.argv[1], int(sys.argv[2]) if sys.argv[2:] else 600
    with tempfile.TemporaryDirectory() as folder:
        (corpus := Path(folder, "corpus")).mkdir()
        for number, seed in enumerate(SEEDS[reader]):
            (corpus / str(number)).write_bytes(seed)
        (words := Path(folder, "words")).write_text("".join(f'"{word}"\n' for word in WORDS))
        limits = [f"-max_total_time={seconds}", f"-rss_limit_mb={MEMORY_MB}", f"-timeout={SECONDS_AN_INPUT}"]
        atheris.Setup([sys.argv[0], str(corpus), f"-dict={words}", "-max_len=400", *limits], read)
        atheris.Fuzz()

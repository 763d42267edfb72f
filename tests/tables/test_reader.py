import gzip
import io
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from superlevel import read_table
from superlevel.datasets.named import load_problem
from superlevel.errors import InputError, SuperlevelWarning
from superlevel.support import limits
from superlevel.support.limits import MAX_FILE_BYTES
from superlevel.tables.cells import TEXT


@pytest.fixture
def read(tmp_path):
    def read_text(content, **options):
        (tmp_path / "table.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(tmp_path / "table.csv", **options)

    return read_text


@given(
    rows=st.lists(
        st.tuples(st.floats(allow_nan=False, allow_infinity=False), st.text('abé ,;"\n\t', max_size=6)),
        min_size=3,
        max_size=12,
    ),
    marks=st.sampled_from([(",", "."), (";", ","), ("\t", "."), ("\t", ","), ("|", ".")]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_what_pandas_writes_is_read_back(tmp_path_factory, rows, marks, encoding):
    table = pd.DataFrame([(0.25, "first"), *((number, f"x{word}x") for number, word in rows)], columns=["size", "word"])
    path = tmp_path_factory.mktemp("table") / "table.csv"
    table.to_csv(path, index=False, sep=marks[0], decimal=marks[1], encoding=encoding)
    pd.testing.assert_frame_equal(read_table(path), table.astype({"word": TEXT}))


def test_one_bad_cell_does_not_turn_numbers_into_categories(read):
    with pytest.warns(SuperlevelWarning, match="'size'.*line 3.*'about 2'"):
        table = read("size,town\n1.5,a\nabout 2,b\n3,c\n")
    np.testing.assert_array_equal(table["size"], [1.5, np.nan, 3])


def test_a_stray_byte_spoils_only_its_own_cell(read):
    with pytest.warns(SuperlevelWarning, match="stray bytes, first on line 6"):
        assert read(b"n,town\n" + "1,Zürich\n".encode() * 4 + b"2,\x96\n")["town"][0] == "Zürich"


def test_identifiers_keep_their_leading_zeros_and_last_digits(read):
    table = read("zip,card,size\n01234,12345678901234567891,1\n98765,12345678901234567892,2\n")
    assert table.iloc[0, :2].tolist() == ["01234", "12345678901234567891"]


@pytest.mark.parametrize(
    ("content", "message", "option", "first"),
    [
        ("day,n\n01/02/2024,1\n03/04/2024,2\n", "'day'.*dayfirst", {"dayfirst": True}, pd.Timestamp("2024-02-01")),
        ("size;n\n1.234;1\n5.678;2\n", "'size'.*line 2.*decimal", {"decimal": "comma"}, 1234),
        ("2023,2024\n1,2\n3,4\n", "Line 1.*header:1", {"header": 1}, 1),
    ],
)
def test_an_ambiguous_file_names_the_parameter_that_settles_it(read, content, message, option, first):
    with pytest.raises(InputError, match=message):
        read(content)
    assert read(content, **option).iloc[0, 0] == first


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("a,b\n", "no rows"),
        ("a,b,a\n1,2,3\n", "2 columns are named 'a'"),
        ("a,b\n1,2\n3,4\n5,6,7\n", "Line 4.*more cells"),
        ('a,b\n1,"2\n3,4\n', "quotes"),
        (b"PAR1 cut off", "can't be read"),
        (b"PK\x03\x04 cut off", "can't be read"),
        (",".join(f"c{j}" for j in range(6001)) + "\n" + "1," * 6000 + "1\n", "limit is 5,000"),
    ],
    ids=range(8),
)
def test_a_broken_file_names_the_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="over the limit of 4 GB"):
        read_table(tmp_path / "huge.csv")


def test_the_shipped_house_data_has_the_papers_shape():
    house = load_problem("house")
    assert house.features.shape == (21_613, 17) and list(house.targets) == ["price", "long"]


def test_a_misspelt_data_set_names_the_nearest():
    with pytest.raises(InputError, match="Did you mean 'house'"):
        load_problem("huose")


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["(12)", "3-", "−4", "5"], [-12, -3, -4, 5]),
        (["($12.50)", "$(3.00)", "-$4.00", "$5.00"], [-12.5, -3, -4, 5]),
        (["12.5- EUR", "(3 EUR)", "€4", "5 €"], [-12.5, -3, 4, 5]),
        (["12 %", "3%", "(4 %)", "-5 %"], [0.12, 0.03, -0.04, -0.05]),
        (["1 day", "3 days", "4", "5 days"], [1, 3, 4, 5]),
        (["12kg", "3 KG", "4 kg", "5kgs"], [12, 3, 4, 5]),
        (["12A", "3A", "4A", "5A"], ["12A", "3A", "4A", "5A"]),
        (["12 A", "3 B", "4 C", "5 A"], ["12 A", "3 B", "4 C", "5 A"]),
        (["1st", "2nd", "3rd", "4th"], ["1st", "2nd", "3rd", "4th"]),
        (["$12k", "$3M", "$4k", "$5k"], ["$12k", "$3M", "$4k", "$5k"]),
    ],
)
def test_numbers_lose_their_units_and_codes_stay_codes(read, cells, values):
    assert read("n;size\n" + "".join(f"{i};{cell}\n" for i, cell in enumerate(cells)))["size"].tolist() == values


@pytest.mark.parametrize("cells", [["1 kg", "2 lb", "3 kg"], ["$1", "€2", "$3"], ["1 m", "2 cm", "3 m"]])
def test_mixed_units_are_named_and_never_merged(read, tmp_path, cells):
    with pytest.warns(SuperlevelWarning, match="'size' mixes the units"):
        assert read("n,size\n" + "".join(f"{i},{cell}\n" for i, cell in enumerate(cells)))["size"].tolist() == cells
    with pytest.raises(InputError, match="'size' mixes the units"):
        load_problem(str(tmp_path / "table.csv"), ["size"])


@pytest.mark.filterwarnings("error::superlevel.errors.SuperlevelWarning")
def test_no_ordinary_row_is_taken_for_a_summary(read):
    rng = np.random.default_rng(0)
    for n in rng.integers(5, 40, 120):
        table = pd.DataFrame(rng.integers(0, 4, (n, rng.integers(1, 4)))).add_prefix("c")
        assert len(read(table.assign(name=[f"row {i}" for i in range(n)]).to_csv(index=False))) == n


def test_subtotals_are_left_out(read):
    with pytest.warns(SuperlevelWarning, match="line 4, 8"):
        table = read("town,n,m\na,1,7\na,2,9\na total,3,16\nb,5,1\nb,9,2\nb,4,4\nb total,18,7\n")
    assert table["n"].tolist() == [1, 2, 5, 9, 4]


@pytest.mark.filterwarnings("error")
def test_ordinary_rows_that_say_total_beside_rare_flags_stay(read):
    rng = np.random.default_rng(0)
    flags = pd.DataFrame((rng.random((300, 4)) < 0.02).astype(int), columns=["fire", "flood", "theft", "hail"])
    claims = flags.assign(damage=rng.choice(["partial", "total"], 300), amount=rng.lognormal(7, 1, 300).round(2))
    assert len(read(claims.to_csv(index=False))) == 300


def test_arff_is_read_as_wekas_specification_says(read):
    header = "@relation r\n@attribute 'the pool' {None,NA,'big one'} % levels\n@attribute size REAL\n"
    header += "@attribute day date \"dd/MM/yyyy'T'HH\"\n@data\n"
    rows = "None\t1\t01/02/2024T05 % first\nNA, ?, 02/02/2024T06, {2.5}\n'big one',3,?\n{1 4, 2 ?}\n"
    with pytest.warns(SuperlevelWarning, match="weight:instance_weight"):
        table = read(header + rows)
    assert table["the pool"].tolist() == ["None", "NA", "big one", "None"]
    np.testing.assert_array_equal(table[["size", "instance_weight"]].T, [[1, np.nan, 3, 4], [1, 2.5, 1, 1]])
    assert table["day"][0] == pd.Timestamp("2024-02-01 05:00")


@pytest.mark.parametrize("kind", ["zip", "gzip"])
def test_an_archive_that_unpacks_past_the_limit_is_refused_early(read, monkeypatch, kind):
    content, packed = b"a,b\n" + b"1,2\n" * 2**20, io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("table.csv", content)
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 2**21)
    with pytest.raises(InputError, match="over the limit"):
        read(packed.getvalue() if kind == "zip" else gzip.compress(content))


def test_a_zip_file_of_several_tables_asks_which(read):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, content in {"a.csv": "n,m\n1,2\n", "b.csv": "n,m\n3,4\n", "__MACOSX/._a.csv": "x"}.items():
            archive.writestr(name, content)
    with pytest.raises(InputError, match="2 files.*`sheet`"):
        read(packed.getvalue())
    assert read(packed.getvalue(), sheet="b.csv")["n"].tolist() == [3]

"""The compiled parser must give what the general reader gives, or leave the table to it."""

import itertools
import warnings

import numpy as np
import pytest
import xarray as xr

from geoxr.errors import GeoxrError
from geoxr.io.open import open_campaign
from geoxr.io.tables import delimited, plain_rows

pytestmark = pytest.mark.slow

ODD_CELLS = [
    *["", " ", "NA", " NA", "NA ", "nan", "+nan", "NAN", "None", ".", "-", "#N/A", "ND", "<0.1"],
    *["inf", "-Infinity", "1e999", "1e-999", "1e3", "1E+2", "1e", "1e 2", "1d2", "0x10", "1_0"],
    *["-0", "+7", "007", "5.", ".5", "5,", "5.0", "1.000", "1,000", "1.234,5", "1 234", "4,2"],
    *[
        " 3",
        "3 ",
        "\t3",
        "3\x0c",
        "3\xa0",
        "−3",
        "٣",
        "3%",
        "'3",
        '="3"',
        "True",
        "-9999",
        "-9,999",
    ],
    *["9007199254740993", "9223372036854775808", "1" * 30, "0." + "123456789" * 4, "4.9e-324"],
    *['"3"', '"3.5"', '""', '"a""b"', '"a"b', 'a""', '5"', '"', '"a,b;c"', '"a\nb"', ' "a"', "\r"],
    *["Total", "Média", "# note", "x", "Farm: north", "24°57'S", "Várzea", "a\u2028b", "\x1a"],
]
ODD_LINES = [
    "",
    " ",
    "# note",
    "End of data",
    "{header}",
    "{empty}",
    "Total{empty}",
    "{row}{mark}9",
]
CODES = [None, None, None, -9999, "ND", ["<0.1", "1_0"], "-9,999", "1,000", "5.0", "4,2"]


def column(generator, count, decimal):
    values = generator.normal(size=count) * 10.0 ** generator.integers(-1, 5)
    layout = generator.choice(["{:.2f}", "{:.3f}", "{!r}", "{:.0f}", "{:g}", "{:.4e}", "", '"'])
    if len(layout) < 2:
        return [layout + word + layout for word in generator.choice(["oats", "no till"], count)]
    return [layout.format(value).replace(".", decimal) for value in values.tolist()]


def table(generator):
    """A plain table in some dialect, with up to a few odd cells and lines."""

    def pick(choices):
        return choices[generator.integers(len(choices))]

    mark, count = pick(",,;\t|"), int(generator.integers(1, 30))
    decimal = "." if mark == "," else pick(".,")
    degrees = generator.random() < 0.1
    places = np.array([[-53.4], [-24.9]]) + generator.random((2, count)) * (
        0.01 if degrees else 400
    )
    digits = 6 if degrees else pick([0, 1, 2, 3])
    cells = [[f"{v:.{digits}f}".replace(".", decimal) for v in axis] for axis in places]
    names = ["lon", "lat"] if degrees else ["x", "y"]
    for name in generator.choice(["P", "id", "K (ppm)", ""], generator.integers(4), replace=False):
        at = generator.integers(len(names) + 1)
        names.insert(at, str(name))
        cells.insert(at, column(generator, count, decimal))
    for _ in range(pick([0, 1, 1, 1, 2, 4])):
        pick(cells)[pick([-1, generator.integers(count)])] = pick(ODD_CELLS)
    header = mark.join(map(pick(["{}", '"{}"']).format, names))
    rows = list(map(pick([mark, mark, mark + " "]).join, zip(*cells, strict=True)))
    if generator.random() < 0.15:
        parts = {"header": header, "empty": mark * (len(names) - 1), "row": rows[0], "mark": mark}
        rows.insert(pick([count, generator.integers(count)]), pick(ODD_LINES).format(**parts))
    top = pick([[], [], [], ["Harvest", ""], ['"Two\nlines"'], [f"sep={mark}"]])
    end = pick(["\n", "\n", "\r\n", "\r"])
    return end.join([*top, header, *rows]) + end * pick([0, 1, 1, 3])


def outcome(path, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = open_campaign(path, **options)
        except GeoxrError as error:
            result = str(error)
    return result, [str(each.message) for each in caught]


@pytest.fixture
def compare(write, monkeypatch):
    """Read text by both paths, require the same of them, and give the compiled parser's body."""

    def compare(text, **options):
        path, bodies = write(text), [None]

        def watched(*arguments):
            bodies.append(plain_rows.read_plain_body(*arguments))
            return bodies[-1]

        monkeypatch.setattr(delimited, "read_plain_body", watched)
        quick, said = outcome(path, **options)
        monkeypatch.setattr(delimited, "read_plain_body", lambda *_: None)
        general, expected = outcome(path, **options)
        assert said == expected, text
        if isinstance(general, str) or isinstance(quick, str):
            assert str(quick) == str(general), text
            return bodies[-1]
        xr.testing.assert_identical(quick, general)
        assert list(quick.variables) == list(general.variables), text
        for name, variable in general.variables.items():
            assert quick[name].dtype == variable.dtype, text
            # Unlike equality, this tells 0 from -0.
            assert repr(quick[name].values.tolist()) == repr(variable.values.tolist()), text
        return bodies[-1]

    return compare


@pytest.mark.parametrize("seed", range(2))
def test_both_paths_give_the_same_campaigns_warnings_and_errors(compare, monkeypatch, seed):
    generator, compiled = np.random.default_rng(seed), 0
    for _ in range(75):
        # Small pieces, judged by their first rows, stand for a long file.
        monkeypatch.setattr(plain_rows, "TOP_ROWS", int(generator.choice([1, 3, 300])))
        monkeypatch.setattr(plain_rows, "_PIECE_BYTES", int(generator.choice([300, 10**6])))
        codes, decimal = CODES[generator.integers(len(CODES))], generator.choice([*".,    "])
        body = compare(table(generator), na_values=codes, decimal=decimal.strip() or None)
        compiled += bool(body and body.parsed)
    assert compiled > 25


@pytest.mark.parametrize("first", ["1", "1.5", "1,5"])
def test_no_cell_below_the_first_rows_is_read_in_another_way(compare, monkeypatch, first):
    monkeypatch.setattr(plain_rows, "TOP_ROWS", 1)
    cells = [cell for cell in ODD_CELLS if not (cell.count('"') % 2 or set(cell) & set(";\r\n"))]
    cells += ["".join(each) for n in (2, 3) for each in itertools.product("1e+., ", repeat=n)]
    cells += [f"1e{sign}1" for sign in ("+ ", " +", "+-", ".", ",", "e", "1.")]
    rows = [["x", "y", *(f"c{at}" for at in range(len(cells)))], ["1", "2", *[first] * len(cells)]]
    text = "\n".join(map(";".join, [*rows, ["3", "4", *cells]]))
    assert len(compare(text, decimal=".").parsed) > 10


@pytest.mark.parametrize(
    ("text", "compiled"),
    [
        ("x,y,z\n1.5,2.5,3\n4.5,5.5,6\n", [0, 1, 2]),
        ('"x","y","crop"\r\n1.5,2.5,"oats"\r\n4.5,5.5,"rye"\r\n\r\n', [0, 1]),
        ("x;y;z\n1,5;2,5;\n4,5;5,5;NA\n;;0,25\n6,5;7,5;1", [0, 1, 2]),
        ("Farm\n\nlon\tlat\tz\n\t\tt/ha\n-53.401\t-24.9\t1.25\n-53.4\t-24.91\t2\n", [0, 1, 2]),
        (",x,y,z\n0,1.5,2.5,1.250\n1,4.5,5.5,2.500\n", [0, 1, 2]),
    ],
)
def test_usual_exports_take_the_compiled_parser(compare, text, compiled):
    assert list(compare(text).parsed) == compiled


@pytest.mark.parametrize(
    "last", ["Mean,2.5,3.5", "c,4", "c,4,5,6", ",,", "c" * 140_000 + ",4,5"], ids=len
)
def test_a_row_that_is_no_plain_site_goes_to_the_general_reader(compare, last):
    assert compare(f"id,x,y\na,1.5,2.5\nb,3.5,4.5\n{last}\n") is None


def test_each_number_is_the_nearest_float(read):
    values = np.random.default_rng(0).lognormal(0, 20, 2000).tolist()
    text = "".join(f"{at},{at % 7},{value!r}\n" for at, value in enumerate(values))
    assert read("x,y,z\n" + text).z.values.tolist() == values

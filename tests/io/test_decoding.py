import codecs

import pytest

from geoxr.io.decoding import decode
from tests.said import refused

TEXT = "x;y;Talhão\n1;2;São João – várzea\n"


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_usual_encodings_need_no_option(read, encoding):
    assert read(TEXT.encode(encoding))["Talhão"].item() == "São João – várzea"


def test_big_endian_mark():
    assert decode(codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be")) == TEXT


def test_joined_files_may_differ_in_encoding():
    assert decode(TEXT.encode("cp1252") + TEXT.encode("utf-8-sig")) == TEXT + TEXT


def test_one_windows_byte_leaves_the_rest_of_a_utf8_line_alone():
    assert decode("São João;".encode() + "Açude".encode("cp1252")) == "São João;Açude"


def test_dos_end_of_file_is_dropped():
    assert decode(b"x,y\n1,2\n\x1a") == "x,y\n1,2\n"


@pytest.mark.parametrize(
    ("encoding", "code"),
    [("cp850", "reading.doubtful_encoding"), ("mac_roman", "reading.undecodable_line")],
)
def test_other_code_pages_ask_for_the_option(read, encoding, code):
    data = "x;y;Produção\n1;2;3\n".encode(encoding)
    with refused(code, line=1):
        read(data)
    assert read(data, encoding=encoding)["Produção"].item() == 3


@pytest.mark.parametrize(
    ("encoding", "name"), [("cp1251", "Урожай"), ("gbk", "产量"), ("cp949", "수확량")]
)
def test_other_scripts_are_not_taken_for_accents(encoding, name):
    text = f"x;y;{name}\n1;2;3\n"
    with refused("reading.doubtful_encoding"):
        decode(text.encode(encoding))
    assert decode(text.encode(encoding), encoding) == text


@pytest.mark.parametrize(
    ("data", "encoding", "code"),
    [
        (b"x,y\n", "latin-99", "reading.unknown_encoding"),
        (TEXT.encode("utf-16")[:-1], None, "reading.not_in_encoding"),
        (b"x,y\n1,\x02\n", None, "reading.control_character"),
        (b"x,y\n1,2\n" + bytes(100), None, "file.damaged"),
    ],
    ids=["unknown", "cut", "binary", "zeros"],
)
def test_refusals(data, encoding, code):
    with refused(code):
        decode(data, encoding)


def test_japanese_is_not_taken_for_windows_1252():
    with refused("reading.doubtful_encoding"):
        decode("x,y,crop\n1,2,イネ\n".encode("cp932"))

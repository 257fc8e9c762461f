import gzip
import io

import pytest

from geoxr import limits
from geoxr.errors import GeoxrError
from geoxr.io.open import open_campaign


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.csv", b"", "empty"),
        ("a.csv", b"%PDF-1.7\n", "PDF document"),
        ("a.csv", b"\x89PNG\r\n", "an image"),
        ("a.csv", gzip.compress(b"II*\0", mtime=0), "gzip"),
        ("a.xls", b"<html><table>", "web page"),
        ("a.nc", b"x,y\n1,2\n", "not in the NetCDF format"),
        ("a.dbf", b"\x03abc", "Open a.shp instead"),
    ],
    ids=["empty", "pdf", "png", "gzip", "html", "nc", "dbf"],
)
def test_a_foreign_file_is_named_for_what_it_is(write, name, content, message):
    with pytest.raises(GeoxrError, match=f"{name}: .*{message}"):
        open_campaign(write(content, name))


def test_content_decides_rather_than_the_suffix(write, xlsx):
    assert open_campaign(write("x\ty\n1\t2\n", "text.xls")).y.item() == 2
    book = xlsx(Solo=[["x", "y"], [3, 4]]).read_bytes()
    assert open_campaign(write(book, "book.csv")).y.item() == 4


def test_paths_that_are_no_file(tmp_path):
    for path, message in [
        (tmp_path / "absent.csv", "no such file"),
        (tmp_path, "a folder"),
        (io.StringIO("x,y"), "path of a file, not StringIO"),
    ]:
        with pytest.raises(GeoxrError, match=message):
            open_campaign(path)


def test_a_zip_of_other_files(write, zipped):
    with pytest.raises(GeoxrError, match="Unpack it"):
        open_campaign(zipped([write("x,y\n1,2\n")]))


def test_the_size_limit(write, monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", 1024**2)
    path = write("x,y\n1,2\n")
    with path.open("r+b") as file:
        file.truncate(3 * 1024**2)
    with pytest.raises(GeoxrError, match=r"holds 3 MiB, over the limit of 1 MiB\. Split it"):
        open_campaign(path)


def test_the_size_limit_counts_unpacked_bytes(write, zipped, monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", 1024**2)
    with pytest.raises(GeoxrError, match="holds 2 MiB, over the limit"):
        open_campaign(zipped([write(bytes(2 * 1024**2), "sites.shp")]))


@pytest.mark.parametrize(
    "text", ["x;y\n1;2,5\n", '{"type": "Point", "coordinates": [1, 2.5]}'], ids=["csv", "geojson"]
)
def test_text_compressed_with_gzip(write, text):
    assert open_campaign(write(gzip.compress(text.encode()), "a.gz"), crs="local").y.item() == 2.5


def test_gzip_is_limited_by_what_it_unpacks_to(write, monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", 1024**2)
    # Each member states a size within the limit.
    packed = gzip.compress(b"x,y\n") + 3 * gzip.compress(b"1,2\n" * 100_000)
    with pytest.raises(GeoxrError, match="over the limit of 1 MiB"):
        open_campaign(write(packed, "a.csv.gz"))


def test_gzip_that_is_cut_short(write):
    packed = gzip.compress("".join(["x,y\n", *(f"{k},{k**2}\n" for k in range(5000))]).encode())
    with pytest.raises(GeoxrError, match="truncated"):
        open_campaign(write(packed[:-100], "a.csv.gz"))

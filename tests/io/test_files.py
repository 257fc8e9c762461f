import gzip
import io

import pytest

from geoxr import limits
from geoxr.io.open import open_campaign
from tests.said import refused


@pytest.mark.parametrize(
    ("name", "content", "code", "figures"),
    [
        ("a.csv", b"", "file.empty", {}),
        ("a.csv", b"%PDF-1.7\n", "file.foreign", {"format": "pdf"}),
        ("a.csv", b"\x89PNG\r\n", "file.foreign", {"format": "image"}),
        ("a.csv", gzip.compress(b"II*\0", mtime=0), "file.gzip_without_text", {}),
        ("a.xls", b"<html><table>", "file.foreign", {"format": "html"}),
        ("a.nc", b"x,y\n1,2\n", "file.wrong_suffix", {"format": "NetCDF"}),
        ("a.dbf", b"\x03abc", "file.part_of_shapefile", {"stem": "a"}),
    ],
    ids=["empty", "pdf", "png", "gzip", "html", "nc", "dbf"],
)
def test_a_foreign_file_is_named_for_what_it_is(write, name, content, code, figures):
    with refused(code, **figures) as caught:
        open_campaign(path := write(content, name))
    assert str(caught.value).startswith(f"{path}: ")


def test_content_decides_rather_than_the_suffix(write, xlsx):
    assert open_campaign(write("x\ty\n1\t2\n", "text.xls")).y.item() == 2
    book = xlsx(Solo=[["x", "y"], [3, 4]]).read_bytes()
    assert open_campaign(write(book, "book.csv")).y.item() == 4


def test_paths_that_are_no_file(tmp_path):
    for path, code in [
        (tmp_path / "absent.csv", "file.absent"),
        (tmp_path, "file.not_a_file"),
        (io.StringIO("x,y"), "file.not_a_path"),
    ]:
        with refused(code):
            open_campaign(path)


def test_a_zip_of_other_files(write, zipped):
    with refused("file.foreign_zip"):
        open_campaign(zipped([write("x,y\n1,2\n")]))


def test_the_size_limit(write, monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", 1024**2)
    path = write("x,y\n1,2\n")
    with path.open("r+b") as file:
        file.truncate(3 * 1024**2)
    with refused("file.too_large", mib=pytest.approx(3, abs=0.5), limit=1):
        open_campaign(path)


def test_the_size_limit_counts_unpacked_bytes(write, zipped, monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", 1024**2)
    with refused("file.too_large", mib=pytest.approx(2, abs=0.5)):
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
    with refused("file.too_large_unpacked", limit=1):
        open_campaign(write(packed, "a.csv.gz"))


def test_gzip_that_is_cut_short(write):
    packed = gzip.compress("".join(["x,y\n", *(f"{k},{k**2}\n" for k in range(5000))]).encode())
    with refused("file.damaged", kind="gzip"):
        open_campaign(write(packed[:-100], "a.csv.gz"))

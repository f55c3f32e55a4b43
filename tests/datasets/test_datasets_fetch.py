import gzip
import io
import threading
import zipfile
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from skgrass.datasets import fetch_movielens


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


MEMBERS = {"ml-1m/ratings.dat": "1::2::3::4\n", "ml-1m/movies.dat": "2::Film::Drama\n"}
ARCHIVE = zipped(MEMBERS)


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append(self.path)
        status, body, missing = self.server.reply
        self.send_response(status)
        self.send_header("Content-Length", str(len(body) + missing))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *args):
        pass


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.requests = []
        server.reply = (200, ARCHIVE, 0)
        thread = threading.Thread(target=server.serve_forever, args=(0.01,))
        thread.start()
        yield server
        server.shutdown()
        thread.join()


@pytest.fixture
def fetch(server, tmp_path, monkeypatch):
    monkeypatch.setenv("SCIKIT_LEARN_DATA", str(tmp_path / "home"))
    return partial(fetch_movielens, base_url=f"http://127.0.0.1:{server.server_port}/")


def contents(folder):
    return sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*"))


CACHED = ["home", "home/movielens", "home/movielens/ml-1m.zip"]


def test_downloads_once(fetch, server, tmp_path):
    for data in (fetch("1m"), fetch("1M"), fetch("1m", download_if_missing=False)):
        assert data.ratings.to_numpy().tolist() == [[1, 2, 3, 4]]
        assert data.titles.tolist() == ["Film"]
        assert data.item_features.loc[2, "Drama"] == 1
    assert server.requests == ["/ml-1m.zip"]
    assert contents(tmp_path) == CACHED


@pytest.mark.parametrize(
    ("reply", "message"),
    [
        ((404, b"", 0), "404"),
        ((200, ARCHIVE[:50], 9), "50 out of 59 bytes"),
        ((200, ARCHIVE[:50], 0), "damaged"),
        ((200, ARCHIVE.replace(b"::3::", b"::5::"), 0), "CRC"),
        ((200, b"<html>Please sign in</html>", 0), "Please sign in"),
        ((200, zipped({"README": ""}), 0), "holds no"),
    ],
    ids=["not found", "dropped", "truncated", "corrupt", "web page", "other archive"],
)
def test_a_broken_download_leaves_nothing(fetch, server, tmp_path, reply, message):
    server.reply = reply
    with pytest.raises(OSError, match=message):
        fetch("1m")
    assert contents(tmp_path) == CACHED[:2]
    server.reply = (200, ARCHIVE, 0)
    assert fetch("1m").matrix.nnz == 1


RATINGS = MEMBERS["ml-1m/ratings.dat"]
SMALL = "".join(f"{i},1,3\n" for i in range(100_836))
IMPOSTORS = {
    "text": ("1m", RATINGS.encode(), "not a zip archive"),
    "gzip": ("1m", gzip.compress(RATINGS.encode()), "not a zip archive"),
    "other file": ("100k", ARCHIVE, "not the 100k release.*ml-1m/ratings.dat"),
    "other folder": ("10m", ARCHIVE, "not the 10m release.*ml-1m/ratings.dat"),
    "not offered": ("latest", zipped({"ml-25m/ratings.csv": RATINGS}), "ml-25m"),
    "any table": ("1m", zipped({"sales.csv": RATINGS}), "sales.csv"),
    "other size": ("latest", zipped({"ratings.csv": SMALL}), "as latest-small does"),
}


@pytest.mark.parametrize(("version", "body", "message"), IMPOSTORS.values(), ids=IMPOSTORS)
def test_only_the_release_is_cached_or_read(
    fetch, server, tmp_path, version, body, message
):
    server.reply = (200, body, 0)
    with pytest.raises(OSError, match=message):
        fetch(version)
    assert contents(tmp_path) == CACHED[:2]
    (tmp_path / CACHED[1] / f"ml-{version}.zip").write_bytes(body)
    with pytest.raises(ValueError, match=f"{message}.*Delete"):
        fetch(version)


@pytest.mark.parametrize(
    ("version", "member"),
    [
        ("100k", "ml-100k/u.data"),
        ("10m", "ml-10M100K/ratings.dat"),
        ("latest-small", "ml-latest-small/ratings.csv"),
        ("latest", "ml-latest/ratings.csv"),
        ("1m", "ratings.dat"),
    ],
)
def test_each_release_is_accepted(fetch, server, version, member):
    server.reply = (200, zipped({member: RATINGS}), 0)
    assert fetch(version).matrix.nnz == 1


def test_an_oversized_release_is_not_cached(fetch, tmp_path, monkeypatch):
    monkeypatch.setattr("skgrass.datasets._source.MAX_BYTES", 10)
    with pytest.raises(OSError, match="the limit is 10"):
        fetch("1m")
    assert contents(tmp_path) == CACHED[:2]


def test_an_archive_writes_none_of_its_members(fetch, server, tmp_path):
    outside = {"../../escaped": "x", str(tmp_path / "absolute"): "x"}
    server.reply = (200, zipped(MEMBERS | outside), 0)
    assert fetch("1m").matrix.nnz == 1
    assert contents(tmp_path) == CACHED


def test_simultaneous_fetches_share_one_cache(fetch, tmp_path):
    with ThreadPoolExecutor(3) as pool:
        assert [data.matrix.nnz for data in pool.map(fetch, ["1m"] * 3)] == [1, 1, 1]
    assert contents(tmp_path) == CACHED


def test_a_damaged_cache_names_the_remedy(fetch, tmp_path):
    fetch("1m", data_home=tmp_path)
    (tmp_path / "movielens" / "ml-1m.zip").write_bytes(ARCHIVE[:50])
    with pytest.raises(ValueError, match=r"Delete .*ml-1m\.zip"):
        fetch("1m", data_home=tmp_path)


def test_refusals_make_no_request(fetch, server):
    with pytest.raises(ValueError, match="version='2m'"):
        fetch("2m")
    with pytest.raises(FileNotFoundError, match="download_if_missing=False"):
        fetch("1m", download_if_missing=False)
    assert server.requests == []

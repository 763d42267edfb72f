import hashlib
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from superlevel.datasets import download
from superlevel.errors import InputError

BODY = b"a,b\n1,2\n" * 100


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests += 1
        self.send_response(404 if self.path == "/gone" else 200)
        self.send_header("Content-Length", len(BODY))
        self.end_headers()
        self.wfile.write({"/cut": BODY[:50], "/other": BODY[::-1]}.get(self.path, BODY))


@pytest.fixture
def server(tmp_path, monkeypatch):
    monkeypatch.setattr(download, "user_cache_path", lambda name: tmp_path / "cache")
    monkeypatch.delenv("SUPERLEVEL_DATA", raising=False)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.requests = 0
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield server
        server.shutdown()


def fetch(server, path):
    url = f"http://127.0.0.1:{server.server_port}/{path}"
    return download.fetch(download.RemoteFile("table.csv", url, hashlib.sha256(BODY).hexdigest()))


def test_a_file_is_downloaded_once(server):
    assert fetch(server, "whole").read_bytes() == fetch(server, "whole").read_bytes() == BODY
    assert server.requests == 1


@pytest.mark.parametrize(("path", "message"), [("cut", "cut off"), ("other", "wrong checksum"), ("gone", "404")])
def test_a_bad_download_is_named_and_not_kept(server, tmp_path, path, message):
    with pytest.raises(InputError, match=f"{message}.*SUPERLEVEL_DATA"):
        fetch(server, path)
    assert not list((tmp_path / "cache").iterdir())


def test_the_users_folder_comes_first_and_is_checked_too(server, tmp_path, monkeypatch):
    monkeypatch.setenv("SUPERLEVEL_DATA", str(tmp_path))
    (tmp_path / "table.csv").write_bytes(BODY)
    assert fetch(server, "whole") == tmp_path / "table.csv" and not server.requests
    (tmp_path / "table.csv").write_bytes(BODY[:-1])
    with pytest.raises(InputError, match="wrong checksum"):
        fetch(server, "whole")

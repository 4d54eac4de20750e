import hashlib
import http.server
import threading

import pytest

from plapeig import InputError
from plapeig.study.surfaces.download import fetch

MODEL = b"v 0 0 0\n" * 100


class Replies(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_response(404 if "missing" in self.path else 200)
        self.send_header("Content-Length", str(len(MODEL)))
        self.end_headers()
        self.wfile.write({"/cut.obj": MODEL[:100], "/other.obj": MODEL[::-1]}.get(self.path, MODEL))

    def log_message(self, *_):
        pass


def test_a_download_is_kept_only_if_it_is_the_pinned_one(tmp_path):
    target, sha256 = tmp_path / "model.obj", hashlib.sha256(MODEL).hexdigest()
    with http.server.HTTPServer(("127.0.0.1", 0), Replies) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        address = f"http://127.0.0.1:{server.server_port}"
        for name, message in (("cut", "cut off"), ("other", "SHA-256"), ("missing", "404")):
            with pytest.raises(InputError, match=message):
                fetch(f"{address}/{name}.obj", sha256, target)
            assert not list(tmp_path.iterdir())
        fetch(f"{address}/model.obj", sha256, target)
        server.shutdown()
    fetch(f"{address}/renamed.obj", sha256, tmp_path / "copy.obj", folder=tmp_path)
    assert (tmp_path / "copy.obj").read_bytes() == MODEL

"""HTTP and S3, against servers on this machine's loopback address."""

import os
import re
import shutil
import subprocess
import sys
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from threading import Event, Thread

import numpy as np
import pytest

from brickwalk.errors import ImageError
from brickwalk.io.images import open_image
from brickwalk.io.images.formats.zarr import retrying
from brickwalk.volume.cache import Cache
from brickwalk.volume.levels import plan_levels
from brickwalk.volume.pyramid import Pyramid
from tests.io.images.writers import assert_reads, voxels, whole, write_group, write_ome

VOLUME = np.where(np.arange(17)[:, None, None] < 8, voxels(), 0)
VOLUME[16] = 7  # the middle chunk is empty, and left out


@pytest.fixture(autouse=True)
def offline(monkeypatch, tmp_path):
    for name in [name for name in os.environ if re.match("AWS_|.*_proxy$", name, re.IGNORECASE)]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("AWS_DEFAULT_REGION", "us-east-1")
    for name in ("AWS_SHARED_CREDENTIALS_FILE", "AWS_CONFIG_FILE"):
        monkeypatch.setenv(name, str(tmp_path / "none"))
    monkeypatch.setattr(
        retrying, "RETRIES", retrying.RETRIES | {"initial_delay": "1ms", "max_delay": "2ms"}
    )
    monkeypatch.setenv("BRICKWALK_RETRY_SECONDS", "0")


@pytest.fixture
def store(tmp_path):
    return write_ome(tmp_path / "a.zarr", [VOLUME], chunks=(8, 35, 37))


@contextmanager
def serving(server):
    thread = Thread(target=server.serve_forever, args=(0.01,))
    thread.start()
    try:
        yield f"http://127.0.0.1:{server.server_port}"
    finally:
        server.shutdown()
        thread.join()
        server.server_close()


class Files(BaseHTTPRequestHandler):
    def do_GET(self):
        path = self.server.folder / self.path.split("?")[0].lstrip("/")
        fault = self.server.faults.pop() if path.name == "0.0.0" and self.server.faults else None
        if fault == "stall" or path.parent.name == "stalls.zarr":
            self.server.over.wait()
            return
        if fault == "hang up":
            return
        if isinstance(fault, int) or not path.is_file():
            self.send_error(fault or 404)
            return
        body = path.read_bytes()
        wanted = re.fullmatch(r"bytes=(\d*)-(\d*)", self.headers.get("Range", ""))
        self.send_response(206 if wanted else 200)
        if wanted:
            first = int(wanted[1]) if wanted[1] else max(0, len(body) - int(wanted[2]))
            last = min(int((wanted[1] and wanted[2]) or len(body)), len(body) - 1)
            self.send_header("Content-Range", f"bytes {first}-{last}/{len(body)}")
            body = body[first : last + 1]
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body[:10] if fault == "cut" else body)

    def log_message(self, *_):
        pass


@pytest.fixture
def web(tmp_path):
    server = ThreadingHTTPServer(("127.0.0.1", 0), Files)
    server.folder, server.faults = tmp_path, []
    server.over = Event()
    with serving(server) as server.url:
        yield server
        server.over.set()


def test_http(web, store, tmp_path):
    image = assert_reads(f"{web.url}/a.zarr/", VOLUME)
    assert (image.location, image.name, image.paths) == (f"{web.url}/a.zarr", "a", ())
    assert_reads(f"{web.url}/a.zarr?token=a:b", VOLUME)
    with pytest.raises(ImageError, match="no zarr image"):
        open_image(f"{web.url}/b.zarr")


def test_shards_zips_and_series_over_http(web, tmp_path):
    write_group(tmp_path / "b.zarr", {"bioformats2raw.layout": 3})
    write_ome(
        tmp_path / "b.zarr" / "0", [VOLUME], version="0.5", chunks=(8, 20, 40), shards=(16, 40, 40)
    )
    assert_reads(assert_reads(f"{web.url}/b.zarr", VOLUME).location, VOLUME)
    shutil.make_archive(tmp_path / "c", "zip", tmp_path / "b.zarr" / "0")
    assert_reads(f"{web.url}/c.zip", VOLUME)


def test_a_failed_tile_is_not_cached(web, tmp_path):
    volume = voxels((64, 64, 64))
    write_ome(tmp_path / "b.zarr", [volume], chunks=(32, 32, 32))
    levels = plan_levels(volume.shape, (1, 1, 1))
    pyramid = Pyramid(open_image(f"{web.url}/b.zarr"), levels, Cache(10**7), tmp_path)
    web.faults = [500] * 100
    with pytest.raises(ImageError):
        pyramid.read(0, levels[0].box)
    web.faults = []
    np.testing.assert_array_equal(pyramid.read(0, levels[0].box), volume)


@pytest.mark.parametrize("fault", [500, 503, 429, "hang up", "cut"])
def test_a_passing_failure_is_retried(web, store, fault):
    web.faults = [fault] * 3
    np.testing.assert_array_equal(whole(open_image(f"{web.url}/a.zarr")), VOLUME)
    assert not web.faults


@pytest.mark.parametrize("fault", [500, 403, 401, "hang up", "cut"])
def test_a_lasting_failure_is_no_empty_chunk_and_is_not_remembered(web, store, fault):
    image = open_image(f"{web.url}/a.zarr")
    web.faults = [fault] * 100
    with pytest.raises(ImageError, match=r"0\.0\.0"):
        whole(image)
    web.faults = []
    np.testing.assert_array_equal(whole(image), VOLUME)


def test_an_outage_is_sat_out_but_not_by_the_viewer_nor_a_refusal(web, store, monkeypatch, caplog):
    monkeypatch.setenv("BRICKWALK_RETRY_SECONDS", "600")
    image = open_image(f"{web.url}/a.zarr")
    web.faults = [503] * 30
    with retrying.impatiently(), pytest.raises(ImageError, match="Service Unavailable"):
        whole(image)
    np.testing.assert_array_equal(whole(image), VOLUME)
    assert caplog.text.count("is tried for up to 600 s") == 1
    web.faults = [403]
    with pytest.raises(ImageError, match="Forbidden"):
        whole(open_image(f"{web.url}/a.zarr"))


def test_a_stalled_request_is_made_again(web, store):
    """In a new process, because tensorstore reads its timeouts once."""
    web.faults = ["stall"]
    program = f"""
from brickwalk.io.images import open_image
from brickwalk.io.images.formats.zarr import retrying
from brickwalk.volume.box import Box
retrying.STALL_SECONDS = 1
print(open_image("{web.url}/a.zarr").levels[0].blocks.read(Box.of({VOLUME.shape})).sum())
"""
    clean = {name: value for name, value in os.environ.items() if "TENSORSTORE" not in name}
    total = subprocess.check_output([sys.executable, "-c", program], env=clean, timeout=120)
    assert int(total) == VOLUME.sum() and not web.faults


def test_a_server_that_never_answers_is_given_up(web, monkeypatch):
    monkeypatch.setattr(retrying, "OPENING_SECONDS", 0.2)
    with pytest.raises(ImageError, match="did not answer"):
        open_image(f"{web.url}/stalls.zarr")


@pytest.fixture
def bucket(store, monkeypatch):
    """A private bucket that holds the store. It fails for a chunk while `faults` has entries."""
    import boto3
    from moto.server import DomainDispatcherApplication, create_backend_app
    from werkzeug.serving import make_server

    s3, faults, signed = DomainDispatcherApplication(lambda _: create_backend_app("s3")), [], []

    def application(request, respond):
        signed.append("HTTP_AUTHORIZATION" in request)
        if faults and request["PATH_INFO"].endswith("0.0.0"):
            respond(faults.pop(), [])
            return [b""]
        return s3(request, respond)

    with serving(make_server("127.0.0.1", 0, application, threaded=True)) as url:
        monkeypatch.setenv("AWS_ENDPOINT_URL", url)
        monkeypatch.setenv("AWS_ACCESS_KEY_ID", "dummy")
        monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "dummy")
        client = boto3.client("s3", endpoint_url=url)
        client.create_bucket(Bucket="images")
        for path in filter(lambda path: path.is_file(), store.rglob("*")):
            key = path.relative_to(store.parent).as_posix()
            client.put_object(Bucket="images", Key=key, Body=path.read_bytes(), ACL="public-read")
        signed.clear()
        yield faults, signed


def test_s3_signed_and_anonymous_with_failures(bucket, monkeypatch):
    faults, signed = bucket
    faults += ["503 Slow Down"] * 3
    assert_reads("s3://images/a.zarr", VOLUME)
    assert all(signed) and not faults

    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    signed.clear()
    assert_reads("s3://images/a.zarr", VOLUME)
    assert not any(signed)

    for status in ("500 Internal Error", "403 Forbidden"):
        faults[:] = [status] * 100
        with pytest.raises(ImageError, match=r"0\.0\.0"):
            whole(open_image("s3://images/a.zarr"))
    with pytest.raises(ImageError, match="s3://images/b"):
        open_image("s3://images/b.zarr")

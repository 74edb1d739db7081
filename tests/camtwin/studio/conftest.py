import io
import json
import ssl
import struct
import time
from contextlib import ExitStack
from dataclasses import dataclass

import httpx
import numpy as np
import pytest
from PIL import Image
from websockets.sync.client import connect

import scenes
import sensor_sim
from camtwin.studio.app import create_app
from camtwin.studio.server import running
from camtwin.studio.start import Start
from isp.io import encode_dng

# Only a hang should run out of it. The first answer may compile every kernel on a busy machine.
PATIENCE_SECONDS = 300
NO_CERTIFICATES = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)


@dataclass
class Studio:
    url: str
    tabs: dict
    patience_seconds = PATIENCE_SECONDS

    def socket(self, **options):
        return connect(self.url.replace("http", "ws") + "api/live", max_size=None, **options)

    def request(self, method, path, **options):
        # Loading certificates takes longer than most requests, and none is needed on loopback.
        options |= {"trust_env": False, "verify": NO_CERTIFICATES, "timeout": PATIENCE_SECONDS}
        return httpx.request(method, self.url + path, **options)

    @staticmethod
    def wait_until(condition):
        end = time.monotonic() + PATIENCE_SECONDS
        while not condition():
            assert time.monotonic() < end
            time.sleep(0.02)


def unpacked(message):
    start = 4 + struct.unpack_from("<I", message)[0]

    def decode(table):
        if table.keys() != {"bytes"}:
            return table
        first, end = table["bytes"]
        return np.asarray(Image.open(io.BytesIO(message[start + first : start + end])))

    return json.loads(message[4:start], object_hook=decode)


class Tab:
    """Talks to the server as the page does, with a small camera."""

    def __init__(self, studio, socket):
        self.studio, self.socket = studio, socket
        self.greeting = self.receive()
        self.name = self.greeting["tab"]
        self.session = studio.tabs[self.name].session

    def send(self, *, rig=None, pipeline=None, file=None, layout=None, **rest):
        rig = {"columns": 192, **(rig or {})}
        settings = {"rig": rig, "pipeline": pipeline or {}, "file": file}
        settings |= {} if layout is None else {"layout": layout}
        self.socket.send(json.dumps({"settings": settings, **rest}))

    def receive(self, timeout=PATIENCE_SECONDS):
        answer = unpacked(self.socket.recv(timeout))
        return self.receive(timeout) if "compiling" in answer else answer

    def refusal(self, **request):
        self.send(**request)
        cause = self.receive()["error"]
        assert "internal error" not in cause
        return cause

    def ask(self, **request):
        self.send(**request)
        answer = self.receive()
        assert "error" not in answer, answer["error"]
        return answer

    def run(self, frames, **request):
        return [self.ask(advance=True, **request) for _ in range(frames)][-1]

    def put(self, content, name="photo.dng"):
        path = f"api/tabs/{self.name}/upload"
        return self.studio.request("PUT", path, params={"name": name}, content=content)

    def upload(self, content, name="photo.dng"):
        return self.put(content, name).raise_for_status().json()["token"]

    def drop(self, files):
        """Send files together, by their names. Return what opened, or the error."""
        contents = [x.encode() if isinstance(x, str) else x for x in files.values()]
        query = {"name": list(files), "size": [len(content) for content in contents]}
        path = f"api/tabs/{self.name}/open"
        response = self.studio.request("PUT", path, params=query, content=b"".join(contents))
        answer = unpacked(response.raise_for_status().content)
        assert "internal error" not in answer.get("error", "")
        return answer

    def open(self, files):
        answer = self.drop(files)
        assert "error" not in answer, answer["error"]
        return answer

    def solve(self, **problem):
        response = self.studio.request("POST", f"api/tabs/{self.name}/solve", json=problem)
        return unpacked(response.raise_for_status().content)

    def download(self, name):
        return self.studio.request("GET", f"api/tabs/{self.name}/files/{name}")


@pytest.fixture(scope="session")
def server():
    app = create_app()
    with running(app) as url:
        yield Studio(url, app.state.tabs)


@pytest.fixture
def studio(server):
    yield server
    server.wait_until(lambda: not server.tabs)


@pytest.fixture
def open_tab(studio):
    with ExitStack() as sockets:
        yield lambda: Tab(studio, sockets.enter_context(studio.socket()))


@pytest.fixture
def tab(open_tab):
    return open_tab()


@pytest.fixture
def started_tab():
    """Open a tab of a studio that was given the command line's arguments."""
    with ExitStack() as stack:

        def start(*arguments, **options):
            app = create_app(Start.of(*arguments, **options))
            studio = Studio(stack.enter_context(running(app)), app.state.tabs)
            return Tab(studio, stack.enter_context(studio.socket()))

        yield start


@pytest.fixture(scope="session")
def frame():
    camera = sensor_sim.Camera.load("full_frame").resized(160, 120)
    return sensor_sim.shoot(camera, scenes.load("coffee"))


@pytest.fixture(scope="session")
def dng(frame):
    return encode_dng(frame)

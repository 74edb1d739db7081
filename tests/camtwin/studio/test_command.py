import re
import signal
import socket
import subprocess
import sys
import webbrowser
from queue import Queue

import httpx
import uvicorn


def test_it_serves_on_loopback_and_stops_quietly():
    command = [sys.executable, "-m", "camtwin", "studio", "--port", "0", "--no-browser"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, text=True, **pipes) as process:
        try:
            url = re.search(r"http://127\.0\.0\.1:\d+/", process.stdout.readline())[0]
            assert "camtwin studio" in httpx.get(url, trust_env=False, timeout=60).text
            process.send_signal(signal.SIGINT)
            assert process.communicate(timeout=60) == ("", "")
            assert process.returncode == 0
        finally:
            process.kill()


def test_it_opens_the_browser_at_the_socket_that_it_listens_on(camtwin, monkeypatch):
    opened, bound = Queue(), []
    monkeypatch.setattr(webbrowser, "open", opened.put)
    monkeypatch.setattr(uvicorn.Server, "run", lambda _, own: bound.extend(own[0].getsockname()))
    assert camtwin("studio", "--port", 0).status == 0
    assert bound[0] == "127.0.0.1"
    assert opened.get(timeout=60) == f"http://127.0.0.1:{bound[1]}/"


def test_a_busy_port_gives_one_message(camtwin):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        run = camtwin("studio", "--port", port, "--no-browser")
    assert (run.status, run.out, run.err.count("\n")) == (1, "", 1)
    assert f"port {port} is in use" in run.err


def test_a_missing_extra_gives_one_message(camtwin, monkeypatch):
    monkeypatch.setitem(sys.modules, "fastapi", None)
    run = camtwin("studio", "--no-browser")
    assert (run.status, run.err.count("\n")) == (1, 1)
    assert "camtwin[studio]" in run.err

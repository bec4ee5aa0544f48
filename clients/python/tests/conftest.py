"""Real servers, run by the command that `PIRX` names."""

import json
import os
import socket
import subprocess

import pytest


@pytest.fixture(scope="session")
def serve(tmp_path_factory):
    """Serves a file until the tests end, and gives the servers' addresses."""
    running = []

    def start(name, content, *flags):
        path = tmp_path_factory.mktemp("input") / name
        path.write_bytes(content.encode())
        line = [os.environ["PIRX"], "demo", path, "--serve", *flags]
        running.append(subprocess.Popen(line, stdout=subprocess.PIPE))
        return json.loads(running[-1].stdout.readline())["servers"]

    yield start
    for process in running:
        process.terminate()
        process.communicate()


@pytest.fixture
def serve_share():
    """Serves a share until the test ends, and gives its address."""
    running = []

    def start(path):
        flags = ["--listen", "127.0.0.1:0", "--backend", "cpu"]
        line = [os.environ["PIRX"], "serve", path, *flags]
        running.append(subprocess.Popen(line, stdout=subprocess.PIPE, text=True))
        return running[-1].stdout.readline().removeprefix("listening on ").strip()

    yield start
    for process in running:
        process.kill()
        process.communicate()


@pytest.fixture(scope="session")
def servers(serve):
    rows = "".join(f"k{i},{i:090}\n" for i in range(3000))
    return serve("t.csv", f"key,value\n{rows}é,one\né,two\n", "--key", "key")


@pytest.fixture
def silent(servers):
    """A socket that never replies, and the servers with it in place of the first."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.settimeout(20)
        yield listener, [f"http://127.0.0.1:{listener.getsockname()[1]}", *servers[1:]]

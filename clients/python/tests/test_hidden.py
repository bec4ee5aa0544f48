"""A hidden table, with its servers and its gate."""

import asyncio
import json
import os
import subprocess
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pirx
import pytest

PIRX = os.environ["PIRX"]


@pytest.fixture
def settings(tmp_path: Path) -> Iterator[dict[str, Any]]:
    """All that a client needs, with a token that may ask for ten keys."""
    running = []

    def start(line: str) -> str:
        command = [PIRX, *line.split(), "--listen", "127.0.0.1:0"]
        process = subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE)
        running.append(process)
        assert process.stdout
        return process.stdout.readline().decode().split()[-1]

    (tmp_path / "t.csv").write_text("key,value\nFe,iron\nH,hydrogen\nH,deuterium\n")
    (tmp_path / "tokens").write_text("a-token-of-one-customer\n")
    publish = "publish t.csv --key key --out db --sign key --hide secret"
    subprocess.run([PIRX, *publish.split()], cwd=tmp_path, check=True)
    try:
        gate = start("gate secret --tokens tokens --state counts --quota 10/1d")
        yield {
            "servers": [start(f"serve db/server-{n} --backend cpu") for n in (0, 1)],
            "publisher": json.loads((tmp_path / "db/client.json").read_text())[
                "publisher"
            ],
            "gate": gate,
            "tokens": {gate: "a-token-of-one-customer"},
        }
    finally:
        for process in running:
            process.terminate()
            process.communicate()


def test_a_lookup_is_as_before_until_the_quota_is_spent(
    settings: dict[str, Any],
) -> None:
    keys = ["H", "none", "Fe"]
    hydrogen = [{"key": "H", "value": value} for value in ("hydrogen", "deuterium")]
    expected = [hydrogen, [], [{"key": "Fe", "value": "iron"}]]
    assert pirx.Client(**settings).get(keys) == expected
    assert pirx.Client(**settings, keep_alive=True).get(keys) == expected
    assert asyncio.run(pirx.AsyncClient(**settings).get(keys)) == expected
    with pytest.raises(pirx.ServerError, match="the gate failed.*429"):
        pirx.Client(**settings).get(keys)


def test_a_client_is_told_what_it_lacks(settings: dict[str, Any]) -> None:
    with pytest.raises(pirx.InvalidError, match="gate's address with `gate`"):
        pirx.Client(**{**settings, "gate": None, "tokens": None}).get(["Fe"])
    with pytest.raises(pirx.InvalidError, match="key with `publisher`"):
        pirx.Client(**{**settings, "publisher": None}).get(["Fe"])

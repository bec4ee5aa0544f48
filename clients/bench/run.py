"""Times Rust, Python and Chromium in turns, on the same servers: python run.py [ROWS]

It needs both packages built and the wheel installed, and `PIRX` set to a release build.
"""

import json
import os
import random
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

import pirx

CLIENTS = Path(__file__).resolve().parent.parent
WARM_UP = 3
Timer = Callable[[list[str]], float]


def in_process(stack: ExitStack, line: list[str]) -> Timer:
    pipe = subprocess.PIPE
    child = subprocess.Popen(line, cwd=CLIENTS, stdin=pipe, stdout=pipe, text=True)
    stack.enter_context(child)

    def timer(keys: list[str]) -> float:
        assert child.stdout
        print(*keys, file=child.stdin, flush=True)
        return float(child.stdout.readline())

    return timer


def in_python(config: str) -> Timer:
    client = pirx.Client(**json.loads(config))

    def timer(keys: list[str]) -> float:
        start = time.perf_counter()
        found = client.get(keys)
        seconds = time.perf_counter() - start
        assert [records[0]["id"] for records in found] == keys
        return 1e3 * seconds

    return timer


def serve(stack: ExitStack, rows: int) -> str:
    table = Path(stack.enter_context(tempfile.TemporaryDirectory()), "table.csv")
    with table.open("w") as file:
        file.write("id,value\n")
        file.writelines(f"user{i:08},{i:086}\n" for i in range(rows))
    line = [os.environ["PIRX"], "demo", str(table), "--serve"]
    demo = stack.enter_context(
        subprocess.Popen(line, stdout=subprocess.PIPE, text=True)
    )
    stack.callback(demo.terminate)
    assert demo.stdout
    return str(demo.stdout.readline())


def main(rows: int) -> None:
    with ExitStack() as stack:
        config = serve(stack, rows)
        rust = ["cargo", "run", "-q", "--release", "-p", "pirx-time", "--", config]
        timers = {
            "Rust": in_process(stack, rust),
            "Python": in_python(config),
            "Chromium": in_process(stack, ["node", "js/scripts/bench.js", config]),
        }
        print(
            f"Median milliseconds on {rows} rows\n{'keys':>6}",
            *(f"{n:>9}" for n in timers),
        )
        for count, turns in [(1, 41), (1000, 9)]:
            times = []
            for _ in range(WARM_UP + turns):
                keys = [f"user{i:08}" for i in random.choices(range(rows), k=count)]
                times.append([timer(keys) for timer in timers.values()])
            medians = map(statistics.median, zip(*times[WARM_UP:]))
            print(f"{count:6}", *(f"{median:9.1f}" for median in medians))


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 1_000_000)

"""Lookups a second from threads that share a client: python threads.py CONFIG KEY"""

import statistics
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pirx

THREADS = 64
SECONDS = 3
TURNS = 3


def rate(client: pirx.Client, key: str) -> float:
    expected, start = client.get([key]), time.perf_counter()

    def ask(_: int) -> int:
        count = 0
        while time.perf_counter() < start + SECONDS:
            assert client.get([key]) == expected
            count += 1
        return count

    with ThreadPoolExecutor(THREADS) as threads:
        return sum(threads.map(ask, range(THREADS))) / (time.perf_counter() - start)


def main(config: str, key: str) -> None:
    both = [pirx.Client.from_config(config, keep_alive=keep) for keep in (False, True)]
    turns = [[rate(client, key) for client in both] for _ in range(TURNS)]
    plain, kept = map(statistics.median, zip(*turns))
    print(f"{plain:.0f} a second, and {kept:.0f} with keep_alive: {kept / plain:.1f}x")


if __name__ == "__main__":
    main(*sys.argv[1:])

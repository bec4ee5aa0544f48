import asyncio
import json
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal
from pathlib import Path

import pirx
import pytest

TESTS = Path(__file__).parents[3] / "tests"


def row(i):
    return {"key": f"k{i}", "value": f"{i:090}"}


def read_to_end(connection):
    connection.settimeout(20)
    with (
        connection,
        connection.makefile("rb") as stream,
        pytest.raises(ConnectionResetError),
    ):
        stream.read()


@pytest.mark.parametrize("queries", ["auto", "dense", "point", "buckets", "grid"])
def test_each_key_gets_its_records(servers, queries):
    found = pirx.Client(servers, queries=queries).lookup(
        iter(["k7", "none", "e\u0301"])
    )
    both = [{"key": "é", "value": value} for value in ("one", "two")]
    assert found.records == [[row(7)], [], both]
    assert queries in ("auto", found.stats.queries)
    assert (found.database, found.faults) == ("t", [])


def test_json_keeps_every_digit_and_lines_and_raw_records_have_their_types(serve):
    long = "0.12345678901234567890123"
    text = f'{{"id": "a", "n": [{10**30 + 1}, {long}, 0.1, 1e999, {"9" * 5000}]}}'
    numbers = [10**30 + 1, Decimal(long), 0.1, Decimal("1e999"), Decimal("9" * 5000)]
    assert pirx.Client(serve("t.jsonl", text)).get(["a"]) == [
        [{"id": "a", "n": numbers}]
    ]
    assert pirx.Client(serve("t.txt", "one\ntwo\n"), collude=2).get(["two"]) == [
        ["two"]
    ]
    assert pirx.Client(serve("t", "abcd", "--record-size", "2")).get(["1"]) == [[b"cd"]]


def test_a_table_of_networks_gives_the_narrowest_first_and_names_a_malformed_key(serve):
    rules = "".join(f"10.{i // 99}.{i % 99}.0/24\n" for i in range(5000)) + "10.0.0.0/8"
    client = pirx.Client(serve("t.netset", rules, "--match", "network"))
    found = client.lookup(["::ffff:10.1.2.3", "nonsense", "11.0.0.0"])
    assert (found.records, found.malformed) == (
        [["10.1.2.0/24", "10.0.0.0/8"], [], []],
        [1],
    )
    assert found.stats.side_bytes > client.lookup(["10.0.0.1"]).stats.side_bytes == 0


def test_a_compressed_table_of_fingerprints_gives_each_record_with_its_key(serve):
    rows = "key,value\n" + "".join(f"k{i},{i:090}\n" for i in range(300))
    servers = serve("t.csv", rows, "--key", "key", "--compress", "--fingerprints")
    assert pirx.Client(servers).get(["k7", "none"]) == [[row(7)], []]


@pytest.mark.parametrize("name", ["stack", "stacked-rules"])
def test_a_golden_stack_gives_each_key_its_newest_records(serve_share, name):
    golden = TESTS / "golden/shares"
    recorded = json.loads((golden / "recorded.json").read_bytes())
    (records,) = (each["records"] for each in recorded if each["folder"] == name)
    servers = [serve_share(share) for share in (golden / name).glob("server-*")]
    assert pirx.Client(servers).get(list(records)) == list(records.values())


def test_the_manifests_of_the_vectors_are_read_or_refused(servers):
    vectors = json.loads((TESTS / "vectors/manifests.json").read_bytes())
    for case in vectors["valid"]:
        pirx.Client(servers, manifest=json.dumps(case["manifest"]))
    for case in vectors["invalid"]:
        with pytest.raises(pirx.Error, match="manifest is unusable"):
            pirx.Client(servers, manifest=json.dumps(case["manifest"]))


def test_asyncio_runs_lookups_together_and_cancels_one(servers, silent):
    listener, stalling = silent

    async def main():
        client = pirx.AsyncClient(servers)
        stalled = asyncio.create_task(pirx.AsyncClient(stalling).get(["k1"]))
        found = await asyncio.gather(*(client.get([f"k{i}"]) for i in range(20)))
        assert found == [[[row(i)]] for i in range(20)]
        connection, _ = await asyncio.to_thread(listener.accept)
        stalled.cancel()
        with pytest.raises(asyncio.CancelledError):
            await stalled
        await asyncio.to_thread(read_to_end, connection)
        with pytest.raises(pirx.UnsupportedError):
            await pirx.AsyncClient(servers, collude=3).get(["k1"])

    asyncio.run(main())


def test_other_threads_run_during_a_lookup_and_a_dead_server_is_named(silent):
    listener, servers = silent
    # The wait for a server that can be done without grows with the timeout.
    client = pirx.Client(servers, tolerate=1, timeout=600)
    with ThreadPoolExecutor() as pool:
        lookup = pool.submit(client.lookup, ["k1"])
        # If it held the GIL, it would give up on this server before it could be hung up on.
        with listener.accept()[0]:
            listener.close()
        (fault,) = lookup.result().faults
    assert (lookup.result().records, fault.server) == ([[row(1)]], servers[0])
    # The lookup may end before it has tried the server again.
    assert "broke off" in fault.message or "is unreachable" in fault.message

    (fault,) = client.lookup(["k1"]).faults
    assert fault.server == servers[0]
    assert "is unreachable" in fault.message


def test_ctrl_c_interrupts_a_lookup(silent):
    listener, servers = silent
    program = f"""import pirx, signal
signal.signal(signal.SIGINT, signal.default_int_handler)
pirx.Client({servers}, timeout=600).get(['k1'])"""
    child = subprocess.Popen([sys.executable, "-c", program], stderr=subprocess.PIPE)
    try:
        with listener.accept()[0]:
            child.send_signal(signal.SIGINT)
            assert b"KeyboardInterrupt" in child.communicate(timeout=20)[1]
    finally:
        child.kill()


def test_errors_are_of_their_kind(servers, silent, tmp_path):
    keygen = [os.environ["PIRX"], "keygen", "--out", tmp_path / "key"]
    publisher = subprocess.check_output(keygen, text=True)
    for error, cause, options in [
        (pirx.UnsupportedError, "largest t is 2", {"collude": 3}),
        (pirx.DamagedError, "not signed", {"publisher": publisher}),
        (pirx.DamagedError, "signed by .* or ", {"publisher": (publisher, publisher)}),
        (pirx.InvalidError, "no key", {"publisher": []}),
        (pirx.ServerError, "no reply", {"servers": silent[1], "timeout": 0.3}),
        (pirx.InvalidError, "not encrypted", {"servers": ["http://a.invalid"]}),
        (pirx.InvalidError, "collude", {"collude": -1}),
        (pirx.InvalidError, "timeout", {"timeout": float("nan")}),
        (pirx.InvalidError, "public key", {"publisher": "abc"}),
        (TypeError, "not a single str", {"servers": servers[0]}),
    ]:
        with pytest.raises(error, match=cause):
            pirx.Client(**{"servers": servers, **options}).get(["k1"])
    for keys, cause in [("k1", "not a single str"), (["k1", 2], "key 1 is int")]:
        with pytest.raises(TypeError, match=cause):
            pirx.Client(servers).get(keys)


def test_a_message_names_the_argument_that_would_mend_it(servers, silent):
    for advice, options in [
        ("raise `timeout`", {"servers": silent[1], "timeout": 0.3}),
        ("or `allow_http` on a network", {"servers": ["http://a.invalid"]}),
        ('use `queries="auto"`', {"queries": "point", "collude": 2}),
    ]:
        with pytest.raises(pirx.Error, match=advice):
            pirx.Client(**{"servers": servers, **options}).get(["k1"])


def test_a_config_is_read_as_the_command_reads_it(servers, tmp_path):
    path = tmp_path / "config.json"
    path.write_text(json.dumps({"servers": servers, "collude": 3}), encoding="utf-16")
    assert pirx.Client.from_config(path, collude=2).get(["k1"]) == [[row(1)]]
    with pytest.raises(pirx.UnsupportedError):
        pirx.Client.from_config(path).get(["k1"])
    path.write_text(json.dumps({"servers": servers, "colude": 2}))
    with pytest.raises(pirx.InvalidError, match="colude"):
        pirx.Client.from_config(path)


def test_t_is_the_tables_own_with_a_warning_where_it_cannot_be(serve):
    servers = serve("t.txt", "one\ntwo\n", "--collude", "2")
    assert pirx.Client(servers).lookup(["one"]).stats.collude == 2
    with pytest.warns(UserWarning, match="shaped for collude=2"):
        assert pirx.Client(servers[1:]).lookup(["one"]).stats.collude == 1


def run(program):
    done = subprocess.run(
        [sys.executable, "-W", "ignore", "-c", program],
        capture_output=True,
        timeout=100,
        check=False,
    )
    assert (done.returncode, done.stderr) == (0, b"")


def test_the_interpreter_exits_cleanly_right_after_an_async_lookup(servers):
    program = (
        f"import asyncio, pirx; asyncio.run(pirx.AsyncClient({servers}).get(['k1']))"
    )
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(run, [program] * 100))


def test_clients_work_in_a_child_that_is_forked_while_other_threads_use_them(servers):
    run(f"""import asyncio, os, pirx, signal, threading
blocking, waiting = pirx.Client({servers}), pirx.AsyncClient({servers})
def both():
    return blocking.get(['k1']) == asyncio.run(waiting.get(['k1'])) == [[{row(1)}]]
def keep_busy():
    while not stop.is_set():
        blocking.get(['k2'])
stop = threading.Event()
assert both()
for _ in range(3):
    threading.Thread(target=keep_busy).start()
try:
    for _ in range(60):
        if not (child := os.fork()):
            signal.alarm(30)
            os._exit(not both())
        assert os.waitpid(child, 0)[1] == 0
finally:
    stop.set()""")


def test_threads_share_a_client_that_keeps_its_connections(servers):
    client = pirx.Client(servers, keep_alive=True)
    with ThreadPoolExecutor(32) as threads:
        found = threads.map(lambda i: client.get([f"k{i}", "none"]), range(200))
        assert list(found) == [[[row(i)], []] for i in range(200)]
    if (child := os.fork()) == 0:
        os._exit(client.get(["k1"]) != [[row(1)]])
    assert os.waitpid(child, 0)[1] == 0


def test_a_cancelled_lookup_harms_none_that_it_was_merged_with(servers):
    async def main():
        client = pirx.AsyncClient(servers, keep_alive=True)
        tasks = [asyncio.create_task(client.get([f"k{i}"])) for i in range(20)]
        await asyncio.sleep(0)
        for task in tasks[::2]:
            task.cancel()
        return await asyncio.gather(*tasks[1::2])

    assert asyncio.run(main()) == [[[row(i)]] for i in range(1, 20, 2)]


def test_the_authority_of_a_config_is_read_from_its_folder(servers, tmp_path):
    (tmp_path / "ca.pem").write_text("no certificate")
    config = {"servers": servers, "ca": "ca.pem", "keep_alive": True}
    (tmp_path / "config.json").write_text(json.dumps(config))
    with pytest.raises(pirx.InvalidError, match="no certificate in PEM"):
        pirx.Client.from_config(tmp_path / "config.json")

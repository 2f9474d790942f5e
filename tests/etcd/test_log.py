"""The log and the election, on a real etcd with its default limits."""

import json
import random

import pytest

from rinp.etcd import history, log
from rinp.etcd.election import Election
from rinp.etcd.gateway import EtcdError, RefusedError, encode, span
from rinp.etcd.log import DeposedError, RecordLog
from rinp.lab.etcd import Etcd
from rinp.model.errors import InputError
from tests.etcd.support import Writer, gateway, stored

ONE, TWO = ("flow", "1"), ("flow", "2")


def incompressible(count):
    draw = random.Random(count).randbytes
    return {("flow", str(number)): json.dumps(draw(400).hex()) for number in range(count)}


def entries(etcd, writer):
    return int(etcd.call("kv/range", span(writer.gateway.address.key("log/")) | {"count_only": True})["count"])


def test_a_change_past_the_limits_of_a_transaction_counts_only_once_it_is_whole(url):
    writer, reader, large = Writer(url), RecordLog(gateway(url)), incompressible(5000)
    writer.log.begin(large)
    writer.log.send(writer.term)
    assert reader.read() == {}
    writer.finish()
    assert reader.read() == large


def test_the_half_of_a_change_that_a_leader_leaves_is_ignored(url):
    first, reader = Writer(url), RecordLog(gateway(url))
    first.write({ONE: "1"})
    first.log.begin(incompressible(1000))
    first.log.send(first.term)
    first.election.resign()
    assert reader.read() == {ONE: "1"}
    Writer(url).write({TWO: "2"})
    assert (reader.read(), stored(url)) == ({TWO: "2"}, {ONE: "1", TWO: "2"})


def test_only_one_leads_and_a_deposed_leader_writes_nothing(etcd, url):
    first = Writer(url)
    assert Writer(url).term is None
    etcd.call("lease/revoke", {"ID": first.election.lease})
    second = Writer(url)
    first.log.begin({ONE: "1"})
    with pytest.raises(DeposedError):
        first.log.send(first.term)
    first.election.surpass(100)
    second.election.look()
    assert (stored(url), first.term.generation, second.election.term.generation) == ({}, 1, 2)


def test_a_generation_that_a_switch_remembers_is_surpassed_for_good(url):
    first = Writer(url)
    first.election.surpass(41)
    assert first.election.term.generation == 42
    first.election.resign()
    assert Writer(url).term.generation == 43


def test_an_entry_whose_answer_was_lost_is_stored_once(etcd, url, monkeypatch):
    writer = Writer(url)
    call = writer.gateway.call

    def lose_the_answer(*request):
        call(*request)
        raise EtcdError

    with monkeypatch.context() as patch, pytest.raises(EtcdError):  # noqa: PT012
        patch.setattr(writer.gateway, "call", lose_the_answer)
        writer.log.begin({ONE: "1"})
        writer.log.send(writer.term)
    writer.finish()
    writer.write({TWO: "2"})
    assert (stored(url), entries(etcd, writer)) == ({ONE: "1", TWO: "2"}, 2)


def test_the_log_stays_short_and_readers_of_any_pace_have_the_state(etcd, url, monkeypatch):
    for name, value in ("SLACK", 20), ("KEPT_FOR", 0), ("PAGE", 3), ("_REWRITTEN_AT_A_TIME", 4):
        monkeypatch.setattr(log, name, value)
    writer, chance, state = Writer(url), random.Random(0), {}
    readers = {pace: (RecordLog(gateway(url)), {}) for pace in (1, 7, 60)}
    for step in range(1, 181):
        change = {("flow", str(chance.randrange(20))): chance.choice([None, str(step)]) for _ in range(2)}
        writer.write(change)
        writer.log.shorten(writer.term)
        writer.finish()
        state = {key: text for key, text in (state | change).items() if text}
        for reader, seen in (each for pace, each in readers.items() if step % pace == 0):
            seen.update(reader.read())
            assert {key: text for key, text in seen.items() if text} == state
    assert entries(etcd, writer) < 40


def test_a_state_of_a_later_release_or_of_another_program_is_refused(etcd, url):
    key = encode(gateway(url).address.key("term"))
    for value, words in ('{"generation": 3, "version": 99}', "has version 99"), ("hello", "another program's"):
        etcd.call("kv/put", {"key": key, "value": encode(value)})
        with pytest.raises(InputError, match=words):
            Election(gateway(url)).look()


def test_etcd_is_compacted_only_if_it_holds_nothing_else_and_a_full_quota_names_its_mend(tmp_path, monkeypatch):
    monkeypatch.setattr(history, "INTERVAL", 0)
    with Etcd(tmp_path, flags=["--quota-backend-bytes=1000000"]) as etcd:
        writer, other = Writer(etcd.url()), {"key": encode("/other")}
        past, oldest = history.History(writer.gateway), other | {"revision": 2}
        etcd.call("kv/put", other)
        for _ in range(2):
            past.compact_if_due()
        assert "kvs" not in etcd.call("kv/range", oldest)
        etcd.call("kv/deleterange", other)
        past.compact_if_due()
        with pytest.raises(RefusedError, match="compacted"):
            etcd.call("kv/range", oldest)

        with pytest.raises(RefusedError, match=r"space exceeded.*alarm disarm"):  # noqa: PT012
            for _ in range(100):
                writer.write(incompressible(500))
        writer.election.renew()
        writer.election.look()
        assert (writer.election.term, stored(etcd.url())) == (writer.term, incompressible(500))

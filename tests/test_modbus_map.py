"""The Modbus server's addresses: that every alarm has one, and that none ever moves."""

import json
import random
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from forewarn.cli.shared.commissioning_output import format_records
from forewarn.config.loading import load_config
from forewarn.core.records import AlarmKey
from forewarn.daemon.agent import Agent
from forewarn.daemon.own_alarms import own_alarms
from forewarn.daemon.runtime.clock import Clock
from forewarn.errors import InputError
from forewarn.modbus_server.address_map import MAP_FILE, AddressMap, Names
from forewarn.modbus_server.map_in_use import MapInUse
from forewarn.modbus_server.records import map_records
from forewarn.store.store import Store
from rig.agents import ROOT, oven_config, write_config
from rig.waiting import free_port

EMPTY = AddressMap(id=0, machines={}, bits={})
OVEN = Names(["oven"], ["oven", "oven/hot/limit"])
GROWN = Names(["kiln", "oven"], ["kiln", "oven", "oven/cold/limit", "oven/hot/limit"])


@pytest.fixture
def store(tmp_path, closing):
    return closing(Store(tmp_path))


@given(st.lists(st.lists(st.sampled_from("abcdefgh"), unique=True), min_size=1))
def test_an_address_is_given_once_and_never_moves(configs):
    before = EMPTY.extended(OVEN)
    for names in configs:
        after = before.extended(Names(names, names))
        assert after.id == before.id
        for old, new in ((before.machines, after.machines), (before.bits, after.bits)):
            assert old.items() <= new.items() and new.keys() >= set(names)
            assert len(set(new.values())) == len(new)
        before = after


def test_every_alarm_that_the_agent_can_raise_has_a_bit(tmp_path, plc, monkeypatch):
    """It notes every key that the agent makes as it starts, so it needs no list of its own.

    The bundle predicts `die_2_heater`, which this config lacks.
    """
    lines = (ROOT / "config.toml").read_text().splitlines()
    text = "\n".join(line for line in lines if not line.startswith("die_2_heater"))
    text = text[text.index("[devices.plc]") :].replace("port = 5020", f"port = {plc.port}")
    text = text.replace('# model = "', f'model = "{ROOT}/').replace(
        "invalid = [", 'detectors = ["shift", "spread"]\ninvalid = ['
    )
    (tmp_path / "config.toml").write_text(f"""
        agent.id = "test"
        web.listen = "127.0.0.1:{free_port()}"
        {text}
        [machines.dryer.sensors]
        fault = {{ device = "plc", address = 0, role = "event" }}
        double = {{ formula = "2 * air" }}
        air = {{ device = "plc", address = 1 }}
    """)
    config, made, make = load_config(tmp_path / "config.toml"), set(), AlarmKey.__new__
    bits = Names.of(config, own_alarms(config)).bits

    def note_key(cls, *parts):
        made.add("/".join(parts))
        return make(cls, *parts)

    monkeypatch.setattr(AlarmKey, "__new__", note_key)
    agent = Agent(config, Clock())
    agent.stop()
    agent.run()
    made |= set(map("/".join, agent._pipeline.board.alarms))  # some keys are constants
    assert {"extruder/die_2_heater/predicted", "dryer/marks/system", "system/disk/system"} < made
    only_with_a_bundle = {f"dryer/{alarm}/system" for alarm in ("bundle", "drift", "unfamiliar")}
    assert made - set(bits) == only_with_a_bundle


def test_the_largest_config_fits_with_a_limit_on_every_sensor(tmp_path):
    machine = {
        "sensors": {f"s{n}": {} for n in range(1000)},
        "alarms": {f"a{n}": {"sensor": f"s{n}", "above": 1} for n in range(1000)},
    }
    config = load_config(write_config(tmp_path, machines={f"m{n}": machine for n in range(10)}))
    names = Names.of(config, [])
    assert len(names.bits) > 40_000
    assert EMPTY.extended(names).describe_shortage(names) is None


def test_when_the_addresses_run_out_the_rest_get_none(store):
    AddressMap(id=1, machines={}, bits={"old": 65_534}).save(store.folder.path)
    in_use = MapInUse(OVEN, store)
    assert in_use.addresses.bits == {"old": 65_534, "oven": 65_535}
    assert "no Modbus address is left" in in_use.problems()[0]
    assert "oven/hot/limit" in in_use.problems()[0]


@pytest.mark.parametrize("restores_old_backup", [False, True])
def test_a_lost_file_is_a_problem_until_the_next_reload(store, restores_old_backup):
    path = store.folder.path / MAP_FILE
    MapInUse(OVEN, store)
    backup, before = path.read_bytes(), MapInUse(GROWN, store)
    assert before.problems() == []
    path.write_bytes(backup) if restores_old_backup else path.unlink()
    after = MapInUse(GROWN, store)
    assert "addresses may have moved" in after.problems()[0]
    assert (after.addresses.id == before.addresses.id) == restores_old_backup
    assert MapInUse(GROWN, store).problems() == []


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is damaged"),
        (b'{"format": 1, "id": 1, "machines": {"\xff": 5000}, "bits": {}}', "is damaged"),
        (b'{"format": 1, "id": 1, "machines": {}, "bits": {"a": 16, "b": 16}}', "'b' cannot have"),
        (b'{"format": 1, "id": 1, "machines": {"a": 5001}, "bits": {}}', "'a' cannot have"),
        (b'{"format": 2}', "from a newer Forewarn"),
    ],
)
def test_a_file_that_cannot_be_used_is_left_alone_until_it_is_mended(store, content, message):
    path = store.folder.path / MAP_FILE
    path.write_bytes(content)
    in_use = MapInUse(OVEN, store)
    assert in_use.addresses is None and message in in_use.problems()[0]
    assert path.read_bytes() == content
    EMPTY.extended(GROWN).save(store.folder.path)
    in_use.sync()
    assert (in_use.addresses, in_use.problems()) == (EMPTY.extended(GROWN), [])


def test_a_file_with_a_random_byte_changed_never_crashes_the_reader(tmp_path):
    EMPTY.extended(GROWN).save(tmp_path)
    good, generator, refused = (tmp_path / MAP_FILE).read_bytes(), random.Random(0), 0
    for _ in range(300):
        damaged = bytearray(good)
        damaged[generator.randrange(len(good))] = generator.randrange(256)
        (tmp_path / MAP_FILE).write_bytes(damaged)
        try:
            AddressMap.load(tmp_path).extended(OVEN)
        except InputError:
            refused += 1
    assert refused > 200


def test_a_full_disk_keeps_the_old_file_and_the_new_addresses_are_saved_later(store):
    folder = store.folder.path
    before = MapInUse(OVEN, store).addresses
    (folder / f"{MAP_FILE}.new").symlink_to("/dev/full")
    in_use = MapInUse(GROWN, store)
    assert "No space left" in in_use.problems()[0]
    assert AddressMap.load(folder) == before and in_use.addresses == before.extended(GROWN)
    in_use.sync()
    assert (AddressMap.load(folder), in_use.problems()) == (in_use.addresses, [])


def served_config(folder):
    return load_config(oven_config(folder, 1, more='[modbus_server]\nlisten = "127.0.0.1:1"'))


def test_the_printed_map_marks_what_is_new_and_leaves_out_what_is_gone(tmp_path):
    config = served_config(tmp_path)
    config.agent.data_dir.mkdir()
    EMPTY.extended(GROWN).save(config.agent.data_dir)
    text = "\n".join(format_records(list(map_records(config, own_alarms(config)))))
    rows = [" ".join(line.split()) for line in text.splitlines()]
    assert {"5010 oven state", "19 101.3 oven hot/limit", "24* 101.8 oven hot/predicted"} < {*rows}
    assert "oven heat 33* (102.1) 34* (102.2)" in rows
    assert "kiln" not in text and "cold" not in text


def test_a_user_who_cannot_read_the_file_is_shown_no_guess(tmp_path, monkeypatch):
    def refuse(path):  # root, as in CI, can read any file
        raise PermissionError(13, "Permission denied")

    config = served_config(tmp_path)
    monkeypatch.setattr(Path, "read_bytes", refuse)
    (record,) = map_records(config, [])
    assert record["record"] == "warning" and "Permission denied; use sudo" in json.dumps(record)

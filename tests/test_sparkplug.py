"""Sparkplug B through a real Mosquitto, read with Eclipse Tahu's schema as pysparkplug ships it."""

import time
from collections import namedtuple

from pysparkplug._protobuf import Payload

from forewarn.uplink.sparkplug.payload import Metric, Type
from forewarn.uplink.sparkplug.session import NODE, Session
from rig.agents import oven_config
from rig.modbus import ScriptedDevice
from rig.proxy import Proxy
from rig.waiting import eventually

Heard = namedtuple("Heard", "kind seq metrics qos retain")
SETTINGS = '[mqtt.sparkplug]\ngroup = "plant"\n'


def decoded(message):
    payload = Payload.FromString(message.payload)
    seq = payload.seq if payload.HasField("seq") else None
    metrics = {metric.name: metric for metric in payload.metrics}
    return Heard(message.topic.split("/")[2], seq, metrics, message.qos, message.retain)


def heard(scada, *kinds):
    ours = (m for m in list(scada.messages) if m.topic.startswith("spBv1.0/plant/"))
    every = [decoded(message) for message in ours if "NCMD" not in message.topic]
    return [each for each in every if each.kind in kinds or not kinds]


def quality(metric):
    return metric.properties.values[list(metric.properties.keys).index("Quality")].int_value


def test_a_node_s_life(tmp_path, broker, start, closing):
    scada, plc = broker.subscribe(), closing(ScriptedDevice())
    plc.registers[0] = 0x10000 - 5
    daemon = start(oven_config(tmp_path, plc.port, broker.port, mqtt=SETTINGS))
    eventually(lambda: heard(scada, "DDATA"))
    node, device = heard(scada)[:2]
    assert (node.kind, node.seq, node.qos, device.kind, device.seq) == ("NBIRTH", 0, 0, "DBIRTH", 1)
    assert node.metrics["Node Control/Rebirth"].datatype == 11
    assert {
        "Anomaly/score",
        "Forecast/heat/15",
        "Alarms/hot/predicted/active",
    } < device.metrics.keys()
    assert device.metrics["Anomaly/score"].is_null and quality(device.metrics["Anomaly/score"]) == 0
    heat = heard(scada, "DDATA")[0].metrics["Sensors/heat"]
    assert (heat.double_value, heat.datatype, quality(heat)) == (-5, 10, 192)

    plc.registers[0] = 120
    active = "Alarms/hot/limit/active"
    (alarm,) = eventually(lambda: [h.metrics for h in heard(scada, "DDATA") if active in h.metrics])
    assert alarm[active].boolean_value and alarm["Alarms/hot/limit/count"].long_value == 1
    assert abs(alarm["Alarms/hot/limit/last_raised"].long_value / 1000 - time.time()) < 60

    request = Payload(
        metrics=[{"name": "Node Control/Rebirth", "datatype": 11, "boolean_value": True}]
    )
    scada.publish("spBv1.0/plant/NCMD/test", b"\xff\xff")
    scada.publish("spBv1.0/plant/NCMD/test", request.SerializeToString())
    eventually(lambda: len(heard(scada, "DBIRTH")) == 2)
    assert heard(scada, "DBIRTH")[1].metrics[active].boolean_value and not heard(scada, "NDEATH")

    plc.close()
    eventually(lambda: heard(scada, "DDEATH"))
    daemon.kill()
    (death,) = eventually(lambda: heard(scada, "NDEATH"))
    assert (death.seq, death.qos) == (None, 1)
    start(daemon.config)
    eventually(lambda: len(heard(scada, "NBIRTH")) == 3)
    assert [h.metrics["bdSeq"].long_value for h in heard(scada, "NBIRTH", "NDEATH")] == [0, 0, 0, 1]
    declared, expected = set(), 0
    for each in heard(scada, "NBIRTH", "DBIRTH", "NDATA", "DDATA", "DDEATH"):
        assert each.seq == (expected := 0 if each.kind == "NBIRTH" else expected + 1)
        declared |= each.metrics.keys() if "BIRTH" in each.kind else set()
        assert each.metrics.keys() <= declared
    late = broker.subscribe()
    eventually(lambda: late.payloads("status"))
    assert not any(each.retain for each in heard(late))


def test_it_waits_for_its_primary_host_and_leaves_with_it(tmp_path, plc, broker, start):
    scada, state = broker.subscribe(), "spBv1.0/STATE/scada"
    start(oven_config(tmp_path, plc.port, broker.port, mqtt=SETTINGS + 'primary_host = "scada"'))
    eventually(lambda: len(scada.payloads("telemetry")) >= 2)
    assert not heard(scada)
    scada.publish(state, {"online": True, "timestamp": 200}, retain=True)
    eventually(lambda: heard(scada, "DDATA"))
    scada.publish(state, {"online": False, "timestamp": 100})  # an old session's will
    count = len(heard(scada))
    eventually(lambda: len(heard(scada)) > count + 1)
    assert not heard(scada, "NDEATH")
    scada.publish(state, {"online": False, "timestamp": 200}, retain=True)
    eventually(lambda: heard(scada, "NDEATH"))


def test_an_outage_comes_back_as_history_and_a_count(tmp_path, plc, broker, start, closing):
    scada, proxy = broker.subscribe(), closing(Proxy(broker.port))
    daemon = start(oven_config(tmp_path, plc.port, proxy.port, mqtt=SETTINGS))
    eventually(lambda: heard(scada, "DDATA"))
    proxy.mode = "cut"
    eventually(lambda: heard(scada, "NDEATH"))
    for value, frames in ((120, 3), (20, 4)):
        plc.registers = [value]
        eventually(lambda frames=frames: daemon.status()["backlog"]["frames"] >= frames)
    proxy.mode = "pass"

    def history():
        heats = (each.metrics.get("Sensors/heat") for each in heard(scada, "DDATA"))
        return [heat.double_value for heat in heats if heat and heat.is_historical]

    eventually(lambda: 120 in history())
    birth = heard(scada, "DBIRTH")[-1].metrics
    assert not birth["Alarms/hot/limit/active"].boolean_value
    assert birth["Alarms/hot/limit/unacknowledged"].boolean_value
    assert birth["Alarms/hot/limit/count"].long_value == 1


def test_bd_seq_counts_connects_and_not_attempts(tmp_path, plc, broker, start):
    scada = broker.subscribe()
    broker.stop()
    daemon = start(oven_config(tmp_path, plc.port, broker.port, mqtt=SETTINGS))
    eventually(lambda: daemon.log.count("refuses connections") == 2)
    broker.start()
    eventually(lambda: "connected" in daemon.log and scada.client.is_connected())
    request = Payload(metrics=[{"name": "Node Control/Rebirth", "boolean_value": True}])

    def born():
        scada.publish("spBv1.0/plant/NCMD/test", request.SerializeToString())
        return heard(scada, "NBIRTH")

    assert eventually(born)[0].metrics["bdSeq"].long_value == 0


def test_seq_wraps_and_a_new_metric_brings_a_rebirth():
    session = Session("plant", "n", 0)

    def tell(*metrics):
        return [decoded(message) for message in session.update(0, {NODE: metrics})]

    told = [each for n in range(258) for each in tell(Metric("x", Type.INT64, -n))]
    assert [each.seq for each in told[-3:]] == [255, 0, 1]
    assert told[-1].metrics["x"].long_value == 2**64 - 257
    assert [each.kind for each in tell(Metric("x", Type.INT64, 0), Metric("y", Type.INT64, 0))] == [
        "NBIRTH"
    ]

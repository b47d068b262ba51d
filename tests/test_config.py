import pytest

from forewarn.config.loading import load_config
from forewarn.errors import InputError
from rig.agents import ROOT, forewarn

SAMPLE = (ROOT / "config.toml").read_text()


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("scale = 0.1\n", "scael = 0.1\n", ["sensors.melt_temp.scael", "did you mean 'scale'"]),
        ("[mqtt]", "[mqqt]", ["mqqt", "did you mean 'mqtt'"]),
        ("port = 5020", 'port = "5020"', ["devices.plc.port", "a whole number"]),
        ("port = 5020", "port = 70000", ["devices.plc.port", "65535"]),
        ('"modbus-tcp"', '"modbus_tcp"', ["devices.plc.type", "did you mean 'modbus-tcp'"]),
        ('type = "int16"', 'type = "flaot32"', ["melt_temp.type", "did you mean 'float32'"]),
        ('sensor = "melt_temp"', 'sensor = "melt_tmp"', ["melt_cold.sensor", "'melt_temp'?"]),
        ('setpoint = "die_setpoint"', 'setpoint = "die"', ["die_off_setpoint.setpoint"]),
        ('device = "plc"\n', 'device = "pcl"\n', ["melt_temp.device", "'plc'"]),
        ('step = "60s"', "step = 60", ["extruder.step", '"60s"']),
        ('step = "60s"', 'step = "soon"', ["extruder.step", "not a duration"]),
        ('step = "60s"', 'step = "10ms"', ["extruder.step", "1s or more"]),
        ('id = "line1"', 'id = "a/#"', ["agent.id", "no /"]),
        ('id = "line1"', "", ["agent.id", "missing"]),
        ("below = 170", "", ["melt_cold", "below or above"]),
        ("below = 170", "below = nan", ["melt_cold.below", "finite"]),
        ("below = 170", "below = 170\nabove = 160", ["melt_cold", "always"]),
        ("below = 170", "below = ", ["line"]),
    ],
)
def test_a_mistake_is_named_with_its_cure(tmp_path, old, new, words):
    assert old in SAMPLE
    (tmp_path / "c.toml").write_text(SAMPLE.replace(old, new, 1))
    with pytest.raises(InputError) as refusal:
        load_config(tmp_path / "c.toml")
    for word in ["c.toml", *words]:
        assert word in str(refusal.value)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_config_saved_on_windows_means_the_same(tmp_path, encoding):
    (tmp_path / "a.toml").write_text(SAMPLE)
    (tmp_path / "b.toml").write_text(SAMPLE, encoding, newline="\r\n")
    assert load_config(tmp_path / "a.toml") == load_config(tmp_path / "b.toml")


def test_paths_are_relative_to_the_config(tmp_path):
    (tmp_path / "c.toml").write_text(SAMPLE)
    assert load_config(tmp_path / "c.toml").agent.data_dir == tmp_path / "var"


def test_a_missing_config_exits_2(tmp_path):
    assert "--config" in forewarn("run", cwd=tmp_path, code=2).stderr

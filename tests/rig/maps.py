"""Register maps for tests, loaded through a config as `check` and `run` load them."""

import openpyxl

from forewarn.config.loading import load_config

from .agents import write_config

PLC = {"type": "modbus-tcp", "host": "127.0.0.1"}


def load_map(folder, text=None, file="map.csv", machine=None, **settings):
    """Returns the sensors and the warnings. Without `text`, the file must exist."""
    if text is not None:
        (folder / file).write_text(text, "utf-8")
    machines = {"m": {"register_map": {"file": file, **settings}, **(machine or {})}}
    warnings = []
    path = write_config(folder, devices={"plc": PLC}, machines=machines)
    return load_config(path, warnings.append).machines["m"].sensors, "\n".join(warnings)


def keys_of(sensors, *keys):
    """Returns, by the sensor's name, the value of one key or a tuple of several."""
    values = {name: tuple(getattr(each, key) for key in keys) for name, each in sensors.items()}
    return {name: each if len(keys) > 1 else each[0] for name, each in values.items()}


def make_workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title.replace("_", " "))
        for row in rows:
            sheet.append(row)
    return book

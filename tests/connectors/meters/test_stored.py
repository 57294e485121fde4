import uuid

from connectors.storage import Batch, StorageSettings, open_store
from tests.support.decoding import NOW, Plant


def test_12_5_and_then_12_are_both_stored(influxdb):
    """InfluxDB refuses an integer in a field that holds floats."""
    plant = Plant({"topic": "m", "unit": "kW"})
    readings = plant.send("m", "12.5") + plant.send("m", "12", at=1)
    readings += plant.send("/machines/press/power", {"ts": int(NOW) + 2, "kw": 12})
    settings = StorageSettings(influx_url=influxdb.url, influx_bucket=uuid.uuid4().hex)
    with open_store(settings, "hall") as store:
        assert [store.write(Batch([reading])) for reading in readings] == [[], [], []]
        assert store.power("press", NOW, NOW + 9).kw.tolist() == [12.5, 12, 12]

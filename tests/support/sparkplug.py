"""Sparkplug B messages from pysparkplug, an encoder that owes nothing to ours.

It asks for an older paho-mqtt, so `make test` installs it apart, without its dependencies.
"""

import importlib
import os
import sys
from pathlib import Path

import pytest

from tests.support.decoding import NOW


def peer():
    folder = str(Path(sys.prefix, "peers"))
    if folder not in sys.path:
        sys.path.append(folder)
    load = importlib.import_module if os.environ.get("CI") else pytest.importorskip
    return load("pysparkplug")


def metric(name, value, datatype="DOUBLE", at=0, **keys):
    kind = peer().DataType[datatype]
    return peer().Metric(int((NOW + at) * 1000), name, kind, value=value, **keys)


def message(kind, seq, *metrics, device="press", at=0):
    """The topic and payload of a message of the node plant/gw. Only births carry datatypes."""
    stamp, model = int((NOW + at) * 1000), getattr(peer(), kind)
    if kind == "NDeath":
        payload = model(stamp, *metrics)
    else:
        payload = model(stamp, seq) if kind == "DDeath" else model(stamp, seq, metrics)
    topic = f"spBv1.0/plant/{kind.upper()}/gw" + (f"/{device}" if kind[0] == "D" else "")
    return topic, payload.encode(include_dtypes=kind.endswith(("Birth", "Death")))

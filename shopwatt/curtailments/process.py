"""The process that makes the page's account: a pickled `Configuration` in, JSON out."""

from __future__ import annotations

import json
import os
import pickle
import signal
import sys

from shopwatt.what_if.process import NICENESS
from twin.errors import InputError


def main() -> None:
    if hasattr(os, "nice"):
        os.nice(NICENESS)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the daemon's, which then ends us.
    from shopwatt.curtailments.sources import from_the_store

    try:
        print(from_the_store(pickle.load(sys.stdin.buffer)).model_dump_json())
    except InputError as error:
        print(json.dumps({"problem": error.cause}))


if __name__ == "__main__":
    main()

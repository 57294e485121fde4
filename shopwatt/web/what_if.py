"""The former name of `shopwatt.what_if.background`."""

from shopwatt.what_if.background import WhatIfs

__all__ = ["WhatIfs"]

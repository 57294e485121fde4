"""The former name of `shopwatt.what_if.options`."""

from shopwatt.what_if.options import Events, HtmlFile, Since, Until

__all__ = ["Events", "HtmlFile", "Since", "Until"]

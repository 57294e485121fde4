import logging

from shopwatt.service.log import RateLimit


def entry(name, line, error=None):
    return logging.LogRecord(name, logging.ERROR, "a.py", line, "%d%%", (5,), error)


def test_a_flood_is_thinned_out_and_counted_and_hides_nothing_else():
    now = 0
    limit = RateLimit(lambda: now)
    floods = [("shopwatt.daemon", 1), ("asyncio", 2), ("shopwatt.daemon", 3, (OSError, None, None))]
    passed = [sum(limit.filter(entry(*flood)) for _ in range(2000)) for flood in floods]
    assert passed == [300, 10, 10]
    assert limit.filter(entry("shopwatt.daemon", 4))
    now = 60
    assert limit.filter(later := entry("asyncio", 2)) and not limit.filter(entry("asyncio", 2))
    assert later.getMessage() == "5% (1,990 like this were left out)"

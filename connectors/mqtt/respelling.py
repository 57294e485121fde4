"""Undoes what RabbitMQ does to topics: a `.` arrives as `/`, and a `*` as `+`.

It announces none of this, and Sparkplug's topics all begin with `spBv1.0`.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import lru_cache

from connectors.mqtt.topics import covers

_AS_DELIVERED = str.maketrans(".*", "/+")
_TOPICS_REMEMBERED = 16_384


class Respelling:
    """Restores only a topic that no subscription asked for, so other brokers notice nothing."""

    def __init__(self, filters: Sequence[str], expected: Iterable[str] = ()) -> None:
        """`expected` are topics that are known to lie under the filters' wildcards."""
        self._exact = {one for one in filters if "+" not in one and "#" not in one}
        self._wide = [one for one in filters if one not in self._exact]
        self._changed = [one for one in self._wide if _delivered(one) != one]
        under = [one for one in expected if _delivered(one) != one and self._is_asked_for(one)]
        self._sent_as = {
            _delivered(one): one for one in (*self._exact, *under) if _delivered(one) != one
        }
        reached = [_delivered(one) for one in self._wide]
        self.extra_filters = [
            slashed
            for one in under
            if one not in self._exact
            and not self._is_asked_for(slashed := one.replace(".", "/"))
            and not any(covers(wide, _delivered(one)) for wide in reached)
        ]
        """For names with a dot, which become two levels and so slip past a `+`."""
        self.is_needed = bool(self._sent_as or self._changed)
        self.example: tuple[str, str] | None = None
        """A topic as it was sent and as it arrived, once one has been restored."""
        self.restored = lru_cache(maxsize=_TOPICS_REMEMBERED)(self._restore)

    def _is_asked_for(self, topic: str) -> bool:
        return topic in self._exact or any(covers(one, topic) for one in self._wide)

    def _restore(self, topic: str) -> str:
        # No sender can put a `+` into a topic.
        if "+" not in topic and self._is_asked_for(topic):
            return topic
        matching = (one for one in self._changed if covers(_delivered(one), topic))
        sent = self._sent_as.get(topic) or _under(next(matching, "#"), topic)
        if sent != topic:
            self.example = sent, topic
        return sent


def _delivered(topic: str) -> str:
    return topic.translate(_AS_DELIVERED)


def _under(topic_filter: str, topic: str) -> str:
    """The topic with the filter's own spelling of each level that is no wildcard."""
    levels, rest = [], topic.replace("+", "*").split("/")
    for level in topic_filter.split("/"):
        if level == "#":
            break
        levels.append(rest[0] if level == "+" else level)
        del rest[: level.count(".") + 1]
    return "/".join(levels + rest)

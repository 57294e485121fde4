"""One topic's payloads: parsed once, and each record handed to the sources that want it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator

from connectors.meters.formats.records import Record, find, plain_path, word
from connectors.meters.formats.text import json_records, kepware_records, telegraf_records
from connectors.meters.sources import Source
from twin.control.inputs import Input

_Words = tuple[str | None, ...]


class TopicReader:
    """Sources are indexed by tag or by `where`, as a gateway's topic may serve a thousand."""

    def __init__(self, form: str, records_path: str) -> None:
        self.sources: list[Source] = []
        self._form, self._records_path = form, plain_path(records_path)
        self._by_tag: dict[str, list[Source]] = defaultdict(list)
        self._by_where: dict[tuple[str, ...], dict[_Words, list[Source]]] = {}

    def add(self, source: Source) -> None:
        """Serve this source too."""
        self.sources.append(source)
        if source.by_tag:
            for tag in source.tags:
                self._by_tag[tag].append(source)
        else:
            where = source.entry.where
            by_words = self._by_where.setdefault(tuple(map(plain_path, where)), {})
            by_words.setdefault(tuple(map(word, where.values())), []).append(source)

    def parse(self, payload: bytes) -> list[Record]:
        """The records of a payload that is text."""
        if self._form == "kepware":
            return kepware_records(payload)
        if self._form == "telegraf":
            return telegraf_records(payload)
        return json_records(payload, self._records_path)

    def read(self, records: Iterable[Record], retained: bool, now_ts: float) -> list[Input]:
        """What the sources make of one message's records."""
        shares: dict[Source, list[Record]] = defaultdict(list)
        for record in records:
            for source in dict.fromkeys(self._wanting(record)):
                shares[source].append(record)
        return [
            item
            for source, share in shares.items()
            for item in source.read(share, retained, now_ts)
        ]

    def _wanting(self, record: Record) -> Iterator[Source]:
        if self._by_tag:
            for tag in record.fields:
                yield from self._by_tag.get(tag, ())
        for paths, by_words in self._by_where.items():
            yield from by_words.get(tuple(word(find(record.fields, path)) for path in paths), ())

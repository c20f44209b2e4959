"""A simulated capture as an observer sees it: read back through the decoder, with no look inside the simulator."""

import io
from itertools import groupby
from typing import Any, NamedTuple

from railgram import captures
from railgram.harness.simulator import simulate


class Seen(NamedTuple):
    time: float
    source: str
    destination: str
    network: str
    record: Any

    @property
    def frame(self):
        return self.record.layers[0].message

    @property
    def packet(self):
        layer = self.record.layer("gal") or self.record.layer("ats-ats")
        return layer.message if layer and layer.valid else None

    @property
    def codes(self):
        return {finding.code for finding in self.record.findings}


class Traffic:
    def __init__(self, **scenario):
        stream = io.BytesIO()
        self.run = simulate(scenario, stream)
        self.capture = stream.getvalue()
        self.site, start = self.run.site(), self.run.scenario.plan.start
        self.frames = [
            Seen(
                (record.time - start).total_seconds(),
                self.site.device_at(record.source.address).name,
                self.site.device_at(record.destination.address).name,
                record.network,
                record,
            )
            for record in captures.read(io.BytesIO(self.capture), site=self.site)
        ]

    def on(self, source="", destination="", network="A"):
        """Names match by their first words, so "ZC" is every ZC."""
        return [
            seen
            for seen in self.frames
            if _is(source, seen.source) and _is(destination, seen.destination) and seen.network == network
        ]

    def messages(self, source, destination, name=""):
        return [
            (seen.time, message)
            for seen in self.on(source, destination)
            if seen.packet
            for message in seen.packet.messages
            if message.message_name.startswith(name)
        ]


def _is(words, name):
    return words in ("", name, name.split()[0])


def changes(values):
    """With each run of equal values as one."""
    return [value for value, _ in groupby(values)]

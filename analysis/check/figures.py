"""A link as `check --format json` prints it, and its figures against the budget of DBJ50/T-432-2022 4.1.14."""

from __future__ import annotations

from collections.abc import Iterator
from math import inf
from typing import NamedTuple

from railgram.analysis.links.events import Fault
from railgram.analysis.links.frames import Moment, nanoseconds
from railgram.analysis.links.link import DESTINATION, SOURCE, Link
from railgram.analysis.links.networks import Network, Stretch
from railgram.analysis.links.spreads import AGE, DELAY, JITTER, SKEW, Spread
from railgram.captures.records import utc_text
from railgram.support.findings import Language

Json = dict[str, object]

LOSS_PERCENT = 1.0
DELAY_LIMITS = {150: 2.0, 500: 0.02}
"""Milliseconds, and the percentage of frames that may take longer."""
ESTIMATES = ("cycle_ms", "jitter_ms", "delay_ms", "age_ms")

# Fewer than this prove nothing about a rate.
FEWEST_LOST, FEWEST_LATE = 5, 5


class NetworkFigures(NamedTuple):
    network: Network
    lost: int | None
    """With those that no network carried, outside outages. None if it need not carry them all."""
    jitter: Spread
    delay: Spread
    skew: Spread
    had_outage: bool

    @classmethod
    def of(cls, link: Link, network: Network) -> NetworkFigures:
        deleted = link.deleted - link.deleted_in_silences
        lost = network.row.lost + deleted if network.row.frames and link.copies_all else None
        jitter, delay, skew = (link.spreads.of_network(network.slot, kind) for kind in (JITTER, DELAY, SKEW))
        return cls(network, lost, jitter, delay, skew, bool(network.outages or link.silences))

    @property
    def loss_percent(self) -> float | None:
        return self.lost and 100 * self.lost / (self.network.row.frames + self.lost)

    @property
    def within_limits(self) -> dict[str, bool | None]:
        loss, delays = self.loss_percent, (self.delay.percent_over(ms) <= most for ms, most in DELAY_LIMITS.items())
        return {
            "loss": None if loss is None else loss <= LOSS_PERCENT,
            "delay": all(delays) if self.delay.total else None,
            "outage": not self.had_outage,
        }

    def to_json(self) -> Json:
        network, loss = self.network, self.loss_percent
        return {
            "name": network.name,
            "flows": list(dict.fromkeys(filter(None, map(str, network.flows))))[:8],
            "frames": network.row.frames,
            "lost": self.lost,
            "loss_percent": None if loss is None else round(float(loss), 3),
            "retransmissions": network.retransmissions,
            "jitter_ms": _spread_json(self.jitter),
            "delay_ms": _spread_json(self.delay),
            "skew_ms": _spread_json(self.skew),
            "outages": _stretches_json(network.outages),
            "within_limits": self.within_limits,
        }


def network_figures(link: Link) -> list[NetworkFigures]:
    return [NetworkFigures.of(link, network) for network in sorted(link.networks, key=lambda each: each.name)]


def cycle_ms(link: Link) -> float | None:
    return round((link.cycle or link.interval()) * 1000, 1) or None


def judge_figures(link: Link) -> Iterator[Fault]:
    for network in link.networks:
        row, delay = network.row, link.spreads.of_network(network.slot, DELAY)
        due = row.frames + row.lost
        own = row.lost - network.dropped
        if link.copies_all and own >= FEWEST_LOST and 100 * own / due > LOSS_PERCENT:
            at, values = Moment.of(row.first_loss_time, row.first_loss_frame), {"lost": row.lost, "due": due}
            yield Fault(at, link, "link.loss", {**values, "percent": 100 * row.lost / due}, row.lost, network=network)
        for limit, allowed in DELAY_LIMITS.items():
            percent = delay.percent_over(limit)
            if percent > allowed and percent * delay.total >= 100 * FEWEST_LATE:
                yield Fault(
                    network.first, link, "link.slow_network", {"percent": percent, "limit": limit}, 1, None, network
                )
                break


def time_text(seconds: float) -> str | None:
    return utc_text(nanoseconds(seconds)) if seconds else None


def _spread_json(spread: Spread) -> Json | None:
    if not spread.counts:
        return None
    percentiles = {f"p{percent:g}": spread.percentile(percent) for percent in (50, 98, 99.98)}
    return {**percentiles, "max": round(spread.greatest_ms, 1)}


def _stretches_json(stretches: list[Stretch]) -> list[Json]:
    return [{"start": time_text(start), "seconds": round(end - start, 3)} for start, end in stretches]


def link_json(link: Link, lang: Language) -> Json:
    names = {"source": link.end_name(SOURCE, lang), "destination": link.end_name(DESTINATION, lang)}
    entry: Json = {"protocol": link.protocol, **names}
    if link.addresses:
        name = link.addresses.numbering.name
        entry[f"source_{name}"], entry[f"destination_{name}"] = link.addresses.ends
    if link.ids:
        entry["source_id"], entry["destination_id"] = link.ids
    if link.interface_name:
        entry["interface"] = link.interface_name
    return {
        **entry,
        **link.details,
        "first": time_text(link.first.time),
        "last": time_text(link.last),
        "messages": link.messages,
        "deleted": link.deleted,
        "timeout_s": link.timeout if link.timeout < inf else None,
        "cycle_ms": cycle_ms(link),
        "jitter_ms": _spread_json(link.spreads.of_link(JITTER)),
        "delay_ms": _spread_json(link.spreads.of_link(DELAY)),
        "age_ms": _spread_json(link.spreads.of_link(AGE)),
        "silences": _stretches_json(link.silences),
        "networks": [figures.to_json() for figures in network_figures(link)],
    }

"""A link as `check --format json` prints it, and its figures against the budget of DBJ50/T-432-2022 4.1.14."""

from __future__ import annotations

from typing import Any

from railgram.analysis.check.ledger import nanoseconds
from railgram.analysis.check.link import Link, Network, Silence
from railgram.captures.records import utc_text
from railgram.support.findings import Language

LOSS_PERCENT = 1.0
DELAY_LIMITS = {150: 2.0, 500: 0.02}
"""Milliseconds, and the percentage of frames that may take longer."""
ESTIMATES = ("cycle_ms", "jitter_ms", "delay_ms", "age_ms")
INTERFACES = {0x0101: "ZC-ZC", 0x0102: "ZC-VOBC", 0x0204: "ATS-VOBC", 0x0206: "VOBC-CI", 0x0606: "CI-CI"}

# Fewer than this prove nothing about a rate.
_FEWEST_LOST, _FEWEST_LATE = 5, 5


def time_text(seconds: float) -> str | None:
    return utc_text(nanoseconds(seconds)) if seconds else None


def _loss(link: Link, network: Network) -> tuple[int, int] | None:
    """Lost and due. Class A sends each message on one link only."""
    if not network.measures.frames or link.details.get("service_class") == "A":
        return None
    lost = network.measures.lost + link.deleted
    return lost, network.measures.frames + lost


def judge_figures(link: Link) -> None:
    ledger = link.state.ledger
    for network in link.networks:
        measures = network.measures
        if _loss(link, network) and measures.first_loss and measures.lost >= _FEWEST_LOST:
            due = measures.frames + measures.lost
            if (percent := 100 * measures.lost / due) > LOSS_PERCENT:
                values: dict[str, Any] = {"lost": measures.lost, "due": due, "percent": percent}
                ledger.add("link.loss", link, measures.first_loss, network=network, count=measures.lost, **values)
        for limit, allowed in DELAY_LIMITS.items():
            percent = measures.delay.percent_over(limit)
            if percent > allowed and percent * measures.delay.count >= 100 * _FEWEST_LATE:
                ledger.add("link.slow_network", link, network.origin, network=network, percent=percent, limit=limit)
                break


def _silences(silences: list[Silence]) -> list[dict[str, Any]]:
    return [{"start": time_text(start), "seconds": round(end - start, 3)} for start, end in silences]


def network_json(link: Link, network: Network) -> dict[str, Any]:
    measures, loss = network.measures, _loss(link, network)
    percent = loss and 100 * loss[0] / loss[1]
    delays = [measures.delay.percent_over(limit) <= allowed for limit, allowed in DELAY_LIMITS.items()]
    return {
        "name": network.name,
        "flows": list(dict.fromkeys(filter(None, map(str, network.flows))))[:8],
        "frames": measures.frames,
        "lost": loss and loss[0],
        "loss_percent": None if percent is None else round(percent, 3),
        "retransmissions": measures.retransmissions + sum(flow.tcp.retransmissions for flow in network.flows),
        "jitter_ms": measures.jitter.to_json(),
        "delay_ms": measures.delay.to_json(),
        "skew_ms": measures.skew.to_json(),
        "outages": _silences(network.outages),
        "within_limits": {
            "loss": None if percent is None else percent <= LOSS_PERCENT,
            "delay": all(delays) if measures.delay.count else None,
            "outage": not network.outages and not link.silences,
        },
    }


def link_json(link: Link, lang: Language) -> dict[str, Any]:
    entry: dict[str, Any] = {
        "protocol": link.protocol,
        "source": link.end_name(0, lang),
        "destination": link.end_name(1, lang),
    }
    for kind, (source, destination) in link.ends.items():
        entry |= {f"source_{kind}": source, f"destination_{kind}": destination}
    if link.interface is not None:
        entry["interface"] = INTERFACES.get(link.interface, "ATS-ATS")
    return (
        entry
        | link.details
        | {
            "first": time_text(link.first[1]),
            "last": time_text(link.last),
            "messages": link.messages,
            "deleted": link.deleted,
            "timeout_s": link.timeout,
            "cycle_ms": round((link.cycle or link.interval()) * 1000, 1) or None,
            "jitter_ms": link.measures.jitter.to_json(),
            "delay_ms": link.measures.delay.to_json(),
            "age_ms": link.measures.age.to_json(),
            "silences": _silences(link.silences),
            "networks": sorted(
                (network_json(link, network) for network in link.networks), key=lambda each: each["name"]
            ),
        }
    )

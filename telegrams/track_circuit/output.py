"""Measurements as lines for people and as JSON."""

from math import log10, sqrt
from typing import Any

from railgram.support.findings import Language, Text
from railgram.telegrams.track_circuit.announced import Verdict
from railgram.telegrams.track_circuit.codes import Code
from railgram.telegrams.track_circuit.measure import Stretch
from railgram.telegrams.track_circuit.spectrum import Reading

NO_CODE = Text("no code in {:.1f} s of signal", "{:.1f} s 的信号中没有有效码")
_STATUS = {
    "off_carrier": Text("a line that is more than 0.5 Hz from any carrier", "谱线偏离标称载频超过0.5 Hz"),
    "no_code": Text("a carrier without a code", "有载频，无低频"),
    "off_code": Text("a low frequency that is more than 0.3 Hz from any code", "低频偏离标称值超过0.3 Hz"),
}
_INTERFERENCE = Text("other lines: {}", "其他谱线：{}")
_AGREES = Text("section {} as announced", "区段{}与应答器预告一致")
_DIFFERS = Text("MISMATCH: the balise announces {1} for section {0}", "不一致：应答器预告区段{0}的载频为{1}")


def decibels(level: float) -> float:
    """An RMS level against a full-scale sine."""
    return 20 * log10(level * sqrt(2))


def _measured(value: Stretch | Reading, code: Code | None, full_scale: float | None) -> dict[str, Any]:
    entry = {
        "code": code and code.name,
        "carrier": value.carrier.name,
        "carrier_hz": round(value.carrier_hz, 6),
        "low_hz": value.low_hz and round(value.low_hz, 6),
        "nominal_low_hz": code and code.hz,
        "level": float(f"{value.level:.6g}"),
        "level_dbfs": round(decibels(value.level), 2),
    }
    return entry | ({"level_volts": float(f"{value.level * full_scale:.6g}")} if full_scale else {})


def stretch_json(stretch: Stretch, verdict: Verdict | None, full_scale: float | None) -> dict[str, Any]:
    lines = [
        {"hz": round(line.hz, 2), "level_dbfs": round(20 * log10(line.amplitude), 2)} for line in stretch.interference
    ]
    return {
        "start": round(stretch.start, 3),
        "end": round(stretch.end, 3),
        **_measured(stretch, stretch.code, full_scale),
        "interference": lines,
        **({"balise": verdict._asdict()} if verdict else {}),
    }


def reading_json(time: float, reading: Reading, code: Code | None, full_scale: float | None) -> dict[str, Any]:
    return {"time": round(time, 3), "status": reading.status, **_measured(reading, code, full_scale)}


def _columns(value: Stretch | Reading, code: Code | None, full_scale: float | None) -> str:
    level = f"{value.level * full_scale * 1000:8.1f} mV" if full_scale else f"{decibels(value.level):6.1f} dBFS"
    low = f"{value.low_hz:7.4f} Hz" if value.low_hz else f"{'-':>7}   "
    return f"{value.carrier.name}  {(code and code.name) or '-':3}  {value.carrier_hz:9.4f} Hz  {low}  {level}"


def stretch_line(stretch: Stretch, verdict: Verdict | None, full_scale: float | None, lang: Language) -> str:
    remarks = [(stretch.code.meaning if stretch.code else _STATUS[stretch.status]).say(lang)]
    if stretch.interference:
        peak = stretch.level * sqrt(2)
        lines = ", ".join(f"{line.hz:.1f} Hz ({line.amplitude / peak:.0%})" for line in stretch.interference)
        remarks.append(_INTERFERENCE.say(lang).format(lines))
    if verdict:
        remarks.append((_AGREES if verdict.agrees else _DIFFERS).say(lang).format(verdict.section, verdict.announced))
    columns = _columns(stretch, stretch.code, full_scale)
    return f"{stretch.start:8.2f} - {stretch.end:8.2f} s  {columns}  {'; '.join(filter(None, remarks))}".rstrip()


def reading_line(time: float, reading: Reading, code: Code | None, full_scale: float | None, lang: Language) -> str:
    remark = "" if code else _STATUS[reading.status].say(lang)
    return f"{time:8.2f} s  {_columns(reading, code, full_scale)}  {remark}".rstrip()

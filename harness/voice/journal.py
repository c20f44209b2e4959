"""The live gateway's events as lines. They are written by a thread, so that a slow reader makes no packet late."""

from __future__ import annotations

import queue
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from railgram.captures.records import local_text, utc_text
from railgram.schema.wording import json_text
from railgram.support.findings import Language, Text

_MAX_WAITING = 100_000
_EVENTS_ZH = {
    "listening": "开始监听",
    "connected": "接通",
    "media_changed": "媒体变更",
    "digit": "按键",
    "key_up": "开发射",
    "key_down": "关发射",
    "clipped": "语音未发出",
    "uplink_start": "上行开始",
    "uplink_end": "上行结束",
    "uplink_refused": "上行被拒",
    "recorded": "已录音",
    "ended": "结束",
    "refused": "拒绝",
    "dropped": "丢弃",
    "registered": "已注册",
    "unregistered": "已注销",
    "registration_failed": "注册失败",
    "stopped": "停止",
}


class Journal:
    def __init__(self, write: Callable[[str], None], lang: Language = "en", *, as_json: bool = False) -> None:
        self._write, self._lang, self._as_json = write, lang, as_json
        self._lines: queue.Queue[str | None] = queue.Queue(_MAX_WAITING)
        self._writer = threading.Thread(target=self._drain, daemon=True)
        self._failure: OSError | None = None

    def __enter__(self) -> Journal:
        self._writer.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._lines.put(None)
        self._writer.join()

    def log(self, event: str, details: dict[str, Any]) -> None:
        if self._failure:
            failure, self._failure = self._failure, None
            raise failure
        with suppress(queue.Full):
            self._lines.put_nowait(self._line(time.time_ns(), event, details))

    def _line(self, time_ns: int, event: str, details: dict[str, Any]) -> str:
        # Some events have no code, so a script matches their words.
        lang = "en" if self._as_json else self._lang
        details = {key: each.say(lang) if isinstance(each, Text) else each for key, each in details.items()}
        if self._as_json:
            return json_text({"time": utc_text(time_ns), "event": event, **details})
        name = Text(event.replace("_", " "), _EVENTS_ZH[event]).say(lang)
        words = [f"{key}={value}" for key, value in details.items() if key != "detail" and value is not False]
        return "  ".join([local_text(time_ns)[11:], name, *filter(None, [" ".join(words), details.get("detail")])])

    def _drain(self) -> None:
        working = True
        while (line := self._lines.get()) is not None:
            try:
                if working:
                    self._write(line)
            except OSError as error:
                working, self._failure = False, error

"""scapy's view of each kind of step. The schema reads and writes the bytes; these name, show and randomise values."""

from __future__ import annotations

import random
from collections.abc import Sequence
from typing import Any

from scapy.fields import Field as ScapyField
from scapy.volatile import RandBin, RandField, RandNum, VolatileValue

from railgram.schema import Bits, Text
from railgram.schema.generate.examples import legal_value
from railgram.schema.steps import Derived, Field, Number, Opaque, Repeat
from railgram.schema.values import Legal
from railgram.schema.wording import meaning, raw_text, readable_text
from railgram.support.typed_text import fold_word
from railgram.support.userfiles import did_you_mean

_MOST_RANDOM_ITEMS, _MOST_RANDOM_BYTES = 8, 32


def default_of(step: Field) -> Any:
    """None for what the encoder computes. A field that has no default gets its first legal value."""
    if isinstance(step, Derived):
        return None
    if isinstance(step, Number):
        if step.fallback is not None:
            return int(step.fallback)
        return 0 if step.allowed is None or 0 in step.allowed else step.allowed.spans[0][0]
    if isinstance(step, Opaque) and step.fill is None:
        return step.default or bytes(_fixed_size(step) or 0)
    return None


def _fixed_size(step: Field) -> int | None:
    return step.extent.args[0] if step.extent and step.extent.op == "const" else None


def drawn(value: Any) -> Any:
    """One value in place of a random one."""
    return value._fix() if isinstance(value, VolatileValue) else value


class RandLegal(RandField[int]):
    """One of a field's legal values, with its edges more often than chance would bring them."""

    def __init__(self, step: Number, among: Legal | None = None) -> None:
        self._step, self._among = step, among

    def _fix(self) -> int:
        # scapy users seed the random module.
        rng = random.Random(random.getrandbits(64))
        return rng.randint(*rng.choice(self._among.spans)) if self._among else legal_value(self._step, rng)


class _RandList(RandField[list[int]]):
    def __init__(self, item: Number, size: int | None) -> None:
        self._item, self._size = RandLegal(item), size

    def _fix(self) -> list[int]:
        return [self._item._fix() for _ in range(self._size or random.randrange(_MOST_RANDOM_ITEMS))]


class StepField(ScapyField[Any, Any]):
    """`steps` are those of this name in every class and profile that the layer stands for."""

    __slots__ = ["step_name", "steps"]

    def __init__(self, name: str, steps: Sequence[Any], default: Any) -> None:
        self.step_name, self.steps = steps[0].name, steps
        super().__init__(name, default, "B")

    def step(self, layer: Any) -> Any:
        """The one that applies to this layer."""
        own = layer.layout().fields.get(self.step_name) if layer is not None and len(self.steps) > 1 else None
        return own or self.steps[0]


class NumberField(StepField):
    __slots__ = ["_by_word", "names"]

    def __init__(self, name: str, steps: Sequence[Number], type_names: Sequence[tuple[int, Text]]) -> None:
        labels = [*type_names, *(item for step in steps for item in step.labels.items())]
        self.names = {word: value for value, label in labels for word in label if word}
        self.names |= {name: int(code) for step in steps for code in step.codes or () for name in code.spellings}
        self._by_word = {fold_word(name): value for name, value in self.names.items()}
        super().__init__(name, steps, default_of(steps[0]))

    def any2i(self, pkt: Any, x: Any) -> Any:
        if isinstance(x, list | tuple):  # One packet for each value, or for each of a range.
            return type(x)(self.any2i(pkt, each) for each in x)
        if not isinstance(x, str):
            return x
        if fold_word(x) not in self._by_word:
            raise ValueError(f"{self.name} has no value called {x!r}; {did_you_mean(x, self.names).en}")
        return self._by_word[fold_word(x)]

    def i2repr(self, pkt: Any, x: Any) -> str:
        return _number_text(self.step(pkt), x)

    def randval(self) -> Any:
        return RandLegal(self.steps[0])


class BytesField(StepField):
    __slots__ = ()

    def any2i(self, pkt: Any, x: Any) -> Any:
        if isinstance(x, list):
            return [self.any2i(pkt, each) for each in x]
        return x.encode() if isinstance(x, str) else bytes(x) if isinstance(x, bytearray | memoryview) else x

    def i2repr(self, pkt: Any, x: Any) -> str:
        if not isinstance(x, bytes):
            return repr(x)
        text = readable_text(x) if self.steps[0].text else None
        return repr(text) if text else x.hex() + (f" ({x.size} bits)" if isinstance(x, Bits) else "")

    def do_copy(self, x: Any) -> Any:
        return x

    def randval(self) -> Any:
        size = _fixed_size(self.steps[0])
        return RandBin(size if size is not None else RandNum(0, _MOST_RANDOM_BYTES))


class NumberListField(StepField):
    __slots__ = ()
    islist = 1

    def any2i(self, pkt: Any, x: Any) -> Any:
        item = NumberField(self.name, [step.item for step in self.steps], ())
        return [item.any2i(pkt, each) for each in x] if isinstance(x, list | tuple | bytes) else x

    def i2repr(self, pkt: Any, x: Any) -> str:
        return (
            f"[{', '.join(_number_text(self.step(pkt).item, each) for each in x)}]" if isinstance(x, list) else repr(x)
        )

    def randval(self) -> Any:
        step: Repeat = self.steps[0]
        assert isinstance(step.item, Number)
        return _RandList(step.item, _fixed_size(step))


def _number_text(step: Number, value: Any) -> str:
    if not isinstance(value, int):
        return repr(value)
    raw, meant = raw_text(step, value), meaning(step, value, "en")
    return meant if meant.startswith(raw + " ") else f"{meant} ({raw})" if meant else raw

"""Every public name explains itself, and says what it returns."""

import inspect
import pydoc
import re

import pytest

from railgram.protocols import cbtc, rssp1
from railgram.schema import Message
from tests.editors.names import public_names

DECLARING = {"railgram.schema.fields", "railgram.schema.expressions"}
"""Their words stand in a class body where a value of the annotated type will be, so they must return Any."""


@pytest.fixture(scope="module")
def ours():
    found = {}
    for module, name, value in public_names():
        home = value.__name__ if inspect.ismodule(value) else getattr(value, "__module__", None) or ""
        if home.startswith("railgram") and (
            inspect.ismodule(value) or inspect.isclass(value) or inspect.isroutine(value)
        ):
            found[f"{module}.{name}"] = value
    assert len(found) > 300
    return found


def is_any(annotation):
    return str(getattr(annotation, "__forward_arg__", annotation)) in ("Any", "typing.Any")


def functions(name, value):
    """A function itself, or the public methods and properties of a class."""
    if inspect.isroutine(value):
        yield name, value
    for key, member in vars(value).items() if inspect.isclass(value) else ():
        function = next(
            (getattr(member, part) for part in ("fget", "func", "__func__") if hasattr(member, part)), member
        )
        if not key.startswith("_") and inspect.isfunction(function) and function.__module__.startswith("railgram"):
            yield f"{name}.{key}", function


def test_every_public_name_has_a_docstring(ours):
    """A dataclass or a named tuple with none is given its signature as one. A message's is made of its fields."""
    bare = [name for name, value in ours.items() if (value.__doc__ or "(").removeprefix(value.__name__).startswith("(")]
    assert bare == []


def test_every_public_method_and_property_has_a_docstring(ours):
    """So have those that a public class inherits from one of ours."""
    classes = {base for value in ours.values() if inspect.isclass(value) for base in value.__mro__}
    members = dict(member for base in classes for member in functions(f"{base.__module__}.{base.__name__}", base))
    assert len(members) > 200
    assert sorted(name for name, function in members.items() if not function.__doc__) == []


def test_results_are_typed(ours):
    untyped = [
        name
        for owner, value in ours.items()
        for name, function in functions(owner, value)
        if is_any(function.__annotations__.get("return", "Any"))
        and function.__module__ not in DECLARING
        and name != "railgram.schema.choose"
    ]
    untyped += [
        f"{owner}.{name}"
        for owner, value in ours.items()
        for name, annotation in (inspect.get_annotations(value).items() if inspect.isclass(value) else ())
        if is_any(annotation) and not name.startswith("_")
    ]
    assert untyped == []


def test_the_signature_of_a_message_has_its_fields_in_wire_order():
    parameters = inspect.signature(rssp1.RSD).parameters
    frame = rssp1.RSD(source_address=1, destination_address=2, sequence_number=3, SVC_1=4, SVC_2=5)
    assert list(parameters)[:-1] == list(rssp1.as_construct().parse(rssp1.encode(frame)))[1:]
    assert str(parameters["source_address"]) == "source_address: int = <required>"
    assert str(parameters["user_data"]) == "user_data: bytes = b''"
    assert inspect.signature(cbtc.Switch).bind(switch_id=1, switch_state=0x55)


def test_help_shows_a_messages_fields_with_their_chinese_names():
    text = pydoc.plain(pydoc.render_doc(cbtc.zc_vobc.TrainControl))
    # From Python 3.13, a long signature has a line for each parameter.
    assert re.search(r"TrainControl\([\s|]*\*,[\s|]+message_length: int \| None = None", text)
    assert "ma_start_offset: MA起点区段内偏移量 (cm), 32 bits" in text
    assert "Real-time safety data." in pydoc.render_doc(rssp1.RSD)
    assert Message.__doc__.startswith("Base of every message")

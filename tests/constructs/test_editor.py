"""construct-editor's own preprocessor and tree model, which need no window."""

import sys
from pathlib import Path
from random import Random

import pytest

from railgram import telegrams
from railgram.protocols import cbtc
from railgram.protocols.cbtc import zc_vobc
from railgram.schema.generate.examples import example, kinds
from railgram.schema.schema import walk
from tests.constructs.support import SCHEMAS
from tests.support import unavailable

FOLDER = Path(sys.prefix) / "construct-editor"
if not FOLDER.is_dir():
    unavailable("construct-editor is not installed; `make test` installs it")
sys.path.append(str(FOLDER))

from construct_editor.core import entries  # noqa: E402
from construct_editor.core.model import ConstructEditorModel  # noqa: E402
from construct_editor.core.preprocessor import get_gui_metadata, include_metadata  # noqa: E402


class Editor(ConstructEditorModel):
    def __init__(self, tree):
        super().__init__()
        self.tree = include_metadata("root" / tree)
        self.root_entry = entries.create_entry_from_construct(self, None, self.tree, None, "")

    def on_value_changed(self, entry):
        pass

    def open(self, data):
        self.root_obj = self.tree.parse(data)
        return self.root_obj

    def rows(self, parent=None):
        for entry in self.get_children(parent):
            yield entry.name, entry.typ_str, entry.obj_str, entry.docs
            yield from self.rows(entry)


@pytest.mark.parametrize(("schema", "size"), SCHEMAS.values(), ids=SCHEMAS)
def test_every_message_opens_shows_its_fields_and_builds_again(schema, size):
    editor, rng = Editor(schema.as_construct(size=size)), Random(6)
    for kind in kinds(schema):
        message, data = example(schema, rng, kind, quiet=False, size=size)
        parsed = editor.open(data)
        shown = {name for name, *_ in editor.rows()}
        assert all(shown >= schema.to_fields(record).keys() for _, record in walk(message))
        assert editor.tree.build(parsed) == data


def test_a_field_has_its_bytes_and_its_name_and_can_be_edited():
    _, data = example(SCHEMAS["gal-dbj50"][0], Random(7), zc_vobc.TrainControl)
    editor = Editor(cbtc.as_construct(extension_types=[0x0300]))
    packet = editor.open(data)
    assert get_gui_metadata(packet.source_id)["byte_range"] == (2, 6)
    docs = {name: docs for name, _, _, docs in editor.rows()}
    assert docs["source_id"] == "源ID" and "ma_start_offset" in docs
    packet.source_id = 77
    assert cbtc.decode(editor.tree.build(packet), extension_types=[0x0300]).source_id == 77


def test_a_telegram_and_a_single_packet_open():
    _, data = example(SCHEMAS["ctcs-16"][0], Random(8), size=830)
    editor = Editor(telegrams.as_construct(dialect="ctcs"))
    assert editor.tree.build(editor.open(data)) == data
    assert {"NID_BG", "NID_PACKET"} <= {name for name, *_ in editor.rows()}

    editor = Editor(telegrams.as_construct(telegrams.packets.Packet, dialect="etcs"))
    assert editor.open(bytes.fromhex("fe402e")).L_PACKET == 23

"""Many messages at once. One kernel, the walk, reads any schema; digests, columns and JSON are made from its trail."""

from railgram.schema.readers.columns.blocks import Block
from railgram.schema.readers.columns.decoder import Columns, decode_columns
from railgram.schema.readers.columns.messages import MessageColumns
from railgram.schema.readers.columns.slices import Slices

__all__ = ["Block", "Columns", "MessageColumns", "Slices", "decode_columns"]

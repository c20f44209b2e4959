"""The column decoder: many messages at once, with NumPy, from the same layouts as every other reader."""

from railgram.schema.readers.columns.blocks import Block, merge
from railgram.schema.readers.columns.decoder import Columns, decode_columns
from railgram.schema.readers.columns.messages import MessageColumns
from railgram.schema.readers.columns.old_crc import crc_of
from railgram.schema.readers.columns.slices import Slices

__all__ = ["Block", "Columns", "MessageColumns", "Slices", "crc_of", "decode_columns", "merge"]

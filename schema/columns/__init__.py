"""The column decoder: many messages at once, with NumPy, from the same layouts as every other reader."""

from railgram.schema.columns.blocks import Block, merge
from railgram.schema.columns.crc import crc_of
from railgram.schema.columns.decoder import Columns, decode_columns
from railgram.schema.columns.messages import MessageColumns
from railgram.schema.columns.slices import Slices

__all__ = ["Block", "Columns", "MessageColumns", "Slices", "crc_of", "decode_columns", "merge"]

"""Judging the recording before the line: its pauses, its clock, and the frames that it dropped."""

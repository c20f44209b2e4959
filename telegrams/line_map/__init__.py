"""The map of a line: the on-board map of T/CAMET 04010.3, or a table of sections."""

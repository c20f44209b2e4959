"""The track diagram of a line: `placing` and `lanes` lay it out, and `drawing` draws it."""

"""True loss and delay between capture points, from the messages that both saw. See docs/reference/points.md."""

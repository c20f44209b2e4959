"""What a capture shows of its site, written as a site file to start from. See docs/reference/site-file.md."""

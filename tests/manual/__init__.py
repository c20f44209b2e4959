"""The manual's tests, and the writers of its generated pages. `python -m tests.manual` writes those again."""

"""The `railgram` command. Its contract is the command line, not these modules."""

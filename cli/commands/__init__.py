"""One module a command. Each defines `command`; the module name is the command name."""

"""One module for each subcommand of `irs`, with its `command`."""

"""The `iwjax` command: one thin module for each subcommand."""

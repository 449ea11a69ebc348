"""The `iwjax` command.

Each subcommand has a module that declares its flags. The work is imported only when the subcommand
runs, so that `--help` need not load JAX.
"""

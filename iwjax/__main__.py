"""`python -m iwjax` is the `iwjax` command."""

from iwjax.cli.main import main

main(prog_name="iwjax")

"""`python -m kalrx_cli` is the `kalrx` command."""

from kalrx_cli.main import main

main()

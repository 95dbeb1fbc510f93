"""This module lets `python -m qudit_compiler` run the command line."""

from qudit_compiler.cli import main

main()

"""The `zakai` command."""

from zakai.cli.command import main

__all__ = ["main"]

"""The ``massiveura`` command: one module for each subcommand."""

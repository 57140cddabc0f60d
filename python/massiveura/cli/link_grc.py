"""Make GNU Radio Companion see this installation.

For the current user, this adds the block definitions to local_blocks_path in GNU Radio's
config.conf, and the packages to the path of the Python that GRC runs flowgraphs with.
"""

import argparse

from massiveura.cli.options import printable
from massiveura.installation import companion


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--remove", action="store_true", help="undo the link")


def run(args: argparse.Namespace) -> int:
    changed = companion.unlink() if args.remove else companion.link()
    for path in changed:
        print(printable(f"{'updated' if path.exists() else 'removed'} {path}"))
    print("Restart GNU Radio Companion if it is open." if changed else "There was no link.")
    return 0

"""Run the command as ``python -m massiveura``."""

import sys

from massiveura.cli.main import main

if __name__ == "__main__":
    sys.exit(main())

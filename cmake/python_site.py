"""Print the folder for Python packages, relative to the install prefix given as the argument."""

import site
import sys
from pathlib import Path

prefix = Path(sys.argv[1]).resolve()
searched = [Path(folder).resolve() for folder in site.getsitepackages()]
# Debian searches /usr/local/lib/python3.X/dist-packages, and /usr/lib/python3/dist-packages.
choices = [folder.relative_to(prefix) for folder in searched if folder.parents[2] == prefix]
print(choices[0] if choices else "lib/python{}.{}/site-packages".format(*sys.version_info))

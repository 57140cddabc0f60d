"""Print the pybind11 version that GNU Radio was built with, if this Python can import it."""

import subprocess
import sys

# pip's build isolation hides the system's packages, so ask the base interpreter as well.
for python in ([sys.executable], [getattr(sys, "_base_executable", sys.executable), "-E"]):
    if subprocess.run([*python, "-c", "import gnuradio.gr"], check=False).returncode == 0:
        sys.exit(subprocess.run(["gnuradio-config-info", "--pybind"], check=False).returncode)

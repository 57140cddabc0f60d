"""Print, as JSON, what the interpreter that runs this file can import.

It runs as a process of its own, under GRC's interpreter too. So it needs nothing but the
standard library, and a module that crashes on import cannot take the diagnosis with it.
"""

import importlib
import importlib.util
import json
import platform
import re
import site
import sys
import sysconfig
from pathlib import Path
from typing import Any

_PACKAGES = (
    *("scipy", "threadpoolctl", "tqdm", "matplotlib", "sigmf", "filelock", "psutil"),
    *("cloudpickle", "distributed"),
)
_MODULES = (
    "gnuradio.gr.gr_python",
    "massiveura",
    "massiveura._core",
    "gnuradio.massiveura",
    "gnuradio.massiveura._blocks",
)


def _module(name: str) -> dict[str, Any]:
    """Where a module is and what it was built with, or why it does not import."""
    found: dict[str, Any] = {"path": None, "version": None, "error": None, "pybind11": None}
    try:
        spec = importlib.util.find_spec(name)
        found["path"] = path = spec.origin if spec else None
        if path and path.endswith(".so"):
            # pybind11 modules share types through a table of this name.
            table = re.search(rb"__pybind11_internals_(\w+)__", Path(path).read_bytes())
            found["pybind11"] = table[1].decode() if table else None
        found["version"] = getattr(importlib.import_module(name), "__version__", None)
    except Exception as error:
        found["error"] = " ".join(str(error).split()) or type(error).__name__
    return found


def _blas() -> dict[str, Any]:
    """NumPy's BLAS. Call it before SciPy loads one of its own."""
    try:
        from threadpoolctl import threadpool_info
    except ImportError:
        return {}
    for library in threadpool_info():
        if library["user_api"] == "blas":
            return library
    maps = Path("/proc/self/maps")
    plain = re.search(r"/.*/libc?blas\.so.*", maps.read_text("latin-1")) if maps.exists() else None
    if plain:
        tuned = re.search("atlas|blis|mkl|openblas", plain[0])
        return {"internal_api": tuned[0] if tuned else "reference", "filepath": plain[0]}
    return {}


def _gnuradio() -> dict[str, Any] | None:
    if "gnuradio.gr" not in sys.modules:
        return None
    gr = sys.modules["gnuradio.gr"]
    found = {"version": gr.version(), "block_paths": []}
    found["local_blocks_path"] = gr.prefs().get_string("grc", "local_blocks_path", "")
    try:
        from gnuradio.grc.core.Config import Config
    except ImportError:
        return found
    return {**found, "block_paths": Config(gr.version(), prefs=gr.prefs()).block_paths}


def _main() -> None:
    modules = {"numpy": _module("numpy")}
    blas = _blas()
    modules.update({name: _module(name) for name in _MODULES})
    found = {
        "python": sys.executable,
        "python_version": platform.python_version(),
        "externally_managed": sys.prefix == sys.base_prefix
        and Path(sysconfig.get_path("stdlib"), "EXTERNALLY-MANAGED").exists(),
        "user_site": site.getusersitepackages() if site.ENABLE_USER_SITE else None,
        "system_sites": site.getsitepackages(),
        "blas": blas,
        "modules": modules,
        "missing": [name for name in _PACKAGES if importlib.util.find_spec(name) is None],
        "gnuradio": _gnuradio(),
    }
    print("\n" + json.dumps(found))


if __name__ == "__main__":
    _main()

"""`massiveura info` on this machine, and its diagnosis of installations that are made faulty."""

import copy
import dataclasses
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from massiveura import backend
from massiveura.cli.main import main
from massiveura.installation.faults import diagnose
from massiveura.installation.survey import (
    BLOCKS,
    CORE,
    CPP_BLOCK,
    GNURADIO,
    PACKAGE,
    Interpreter,
    Survey,
    own_block_folder,
)


def module(path, version=None, pybind11=None):
    return {"path": str(path), "version": version, "error": None, "pybind11": pybind11}


def absent(name):
    return {**module(None), "path": None, "error": f"No module named {name!r}"}


@pytest.fixture
def sound():
    here = Interpreter(
        python="/env/bin/python",
        python_version="3.11.2",
        externally_managed=False,
        user_site="/home/user/site",
        system_sites=[],
        blas={"internal_api": "openblas", "architecture": "Haswell"},
        modules={
            "numpy": module("/system/numpy/__init__.py", "1.24.2"),
            "massiveura": module(PACKAGE / "__init__.py"),
            BLOCKS: module("/env/blocks.py"),
            **{name: module("/a.so", pybind11="v4") for name in (GNURADIO, CORE, CPP_BLOCK)},
        },
        missing=["distributed"],
        gnuradio={"version": "3.10.5", "block_paths": [str(own_block_folder())]},
    )
    companion = dataclasses.replace(copy.deepcopy(here), python="/usr/bin/python3")
    return Survey(here, companion, "AVX2", frozenset({"avx2"}), "2.10.3")


def only_fault(found):
    (fault,) = diagnose(found)
    return f"{fault.problem} MEND {fault.mend}"


def without_gnuradio(found):
    found.here.modules.update({name: absent("gnuradio") for name in (GNURADIO, BLOCKS, CPP_BLOCK)})
    return dataclasses.replace(found, here=dataclasses.replace(found.here, gnuradio=None))


def test_sound_installations_have_no_faults(sound):
    assert diagnose(sound) == []
    assert diagnose(dataclasses.replace(without_gnuradio(sound), companion=None)) == []


def test_wrong_interpreter(sound):
    text = only_fault(without_gnuradio(sound))
    assert "Wrong interpreter" in text
    assert "MEND /usr/bin/python3 -m venv --system-site-packages" in text


def test_numpy_2_under_a_gnuradio_built_for_numpy_1(sound):
    sound.here.modules["numpy"]["version"] = "2.1.0"
    assert only_fault(sound).endswith("MEND /env/bin/python -m pip install 'numpy<2'")
    assert diagnose(dataclasses.replace(sound, gnuradio_pybind11="2.13.6")) == []


@pytest.mark.parametrize(
    ("name", "change"),
    [
        (CORE, {"pybind11": "v5"}),
        (CPP_BLOCK, {"error": 'referenced unknown base type "gr::block"'}),
    ],
)
def test_pybind11_mismatch(sound, name, change):
    sound.here.modules[name].update(change)
    assert "MEND with pybind11 2.10.3" in only_fault(sound)


def test_missing_core(sound):
    sound.here.modules[CORE]["error"] = "libhwy.so.1: cannot open shared object file"
    assert "libhwy.so.1" in only_fault(sound)


def test_missing_package_is_mended_without_moving_numpy(sound):
    sound.here.missing.append("sigmf")
    assert only_fault(sound).endswith("pip install sigmf numpy==1.24.2")
    system = dataclasses.replace(sound.here, externally_managed=True)
    assert "--user --break-system-packages" in only_fault(dataclasses.replace(sound, here=system))


def test_old_openblas_kernel_is_slow_only_on_a_newer_processor(sound):
    sound.here.blas["architecture"] = "Prescott"
    assert "OPENBLAS_CORETYPE" in only_fault(sound)
    assert diagnose(dataclasses.replace(sound, cpu_flags=frozenset())) == []


def test_narrow_instruction_set(sound):
    assert "SSE4" in only_fault(dataclasses.replace(sound, instruction_set="SSE4"))


def test_grc_that_lacks_the_blocks_or_cannot_import_them(sound):
    sound.companion.modules[BLOCKS] = absent(BLOCKS)
    assert only_fault(sound).endswith("cannot import the blocks. MEND massiveura link-grc")
    sound.companion.gnuradio["block_paths"].clear()
    assert only_fault(sound).endswith("not on GRC's path. MEND massiveura link-grc")


def test_grc_that_runs_another_copy(sound):
    sound.companion.modules["massiveura"]["path"] = "/usr/local/massiveura/__init__.py"
    assert "another copy, in /usr/local/massiveura" in only_fault(sound)


@pytest.mark.parametrize(
    ("name", "error", "problem"),
    [
        (GNURADIO, "libvolk.so: not found", "GNU Radio does not import: libvolk.so"),
        (BLOCKS, "no pmt", "The blocks do not import: no pmt"),
        (CPP_BLOCK, "undefined symbol", "(undefined symbol), so its Python twin runs"),
    ],
)
def test_a_part_that_does_not_import(sound, name, error, problem):
    sound.here.modules[name]["error"] = error
    assert problem in only_fault(sound)


def test_a_core_that_was_built_for_another_python(sound):
    sound.here.modules[CORE] = absent(CORE)
    found = dataclasses.replace(sound, here=dataclasses.replace(sound.here, python_version="4.0.1"))
    built_for = "{}.{}".format(*sys.version_info)
    assert f"built for Python {built_for}, and this is 4.0." in only_fault(found)


def test_numpy_2_under_grc_alone(sound):
    sound.companion.modules["numpy"]["version"] = "2.0.0"
    assert only_fault(sound).endswith("MEND /usr/bin/python3 -m pip install 'numpy<2'")
    for pybind11 in ("2.12.0", None):
        assert diagnose(dataclasses.replace(sound, gnuradio_pybind11=pybind11)) == []


def test_grc_that_finds_the_blocks_twice(sound, tmp_path):
    shutil.copytree(own_block_folder(), tmp_path / "grc")
    sound.companion.gnuradio["block_paths"].append(str(tmp_path / "grc"))
    assert "more than once" in only_fault(sound)


def test_info_prints_each_fault_with_its_mend(sound, monkeypatch, capsys):
    sound.here.blas["internal_api"] = "reference"
    monkeypatch.setattr("massiveura.cli.info.survey", lambda: sound)
    assert main(["info"]) == 0
    text = capsys.readouterr().out
    assert "mend: sudo apt install libopenblas" in text and "No faults" not in text
    assert main(["info", "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert (report["blas"], report["dask"]) == ("reference (Haswell kernel)", None)
    assert (report["gnu_radio"], report["grc_blocks"]) == ("3.10.5", str(own_block_folder()))
    assert len(report["faults"]) == 1


def test_info_describes_this_machine(capsys):
    assert main(["info"]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert f"instruction set  {backend.native_core().instruction_set()}" in lines
    assert "backend          native" in lines
    assert "detector block   C++" in lines


def test_info_warns_of_the_real_reference_blas():
    # Debian keeps the reference libraries beside whichever BLAS is selected.
    folders = [path.parent for path in Path("/usr/lib").glob("*/blas/libblas.so.3")]
    if not folders or not (folders[0].parent / "lapack").exists():
        pytest.skip("no reference BLAS on this machine")
    libraries = f"{folders[0]}:{folders[0].parent / 'lapack'}"
    output = subprocess.check_output(
        [sys.executable, "-m", "massiveura", "info", "--json"],
        env={**os.environ, "LD_LIBRARY_PATH": libraries},
    )
    report = json.loads(output)
    assert report["blas"] == "reference"
    assert any("libopenblas" in fault["mend"] for fault in report["faults"])

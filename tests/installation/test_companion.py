"""`massiveura link-grc`, against the real GNU Radio Companion, in an empty home folder."""

import os
import subprocess

import pytest

from massiveura.cli.main import main
from massiveura.installation import companion
from massiveura.installation.survey import (
    PACKAGE,
    gnuradio_setting,
    own_block_folder,
    probe_companion,
)


@pytest.fixture
def config(tmp_path, monkeypatch):
    for name in list(os.environ):
        if name.startswith(("XDG_", "GRC_", "GR_", "PYTHON")):
            monkeypatch.delenv(name)
    monkeypatch.setenv("HOME", str(tmp_path / "my home"))
    path = tmp_path / gnuradio_setting("--userprefsdir") / "config.conf"
    assert tmp_path in path.parents
    path.parent.mkdir(parents=True, exist_ok=True)
    return path


def test_link_shows_grc_the_blocks_and_keeps_the_users_settings(config, tmp_path):
    mine = tmp_path / "my blocks"
    mine.mkdir()
    settings = f"# mine\n[grc]\nlocal_blocks_path = {mine}\nxterm_executable = foot\n[log]\na = b\n"
    config.write_text(settings)
    before = probe_companion()
    assert own_block_folder() not in before.block_folders()

    assert main(["link-grc"]) == 0
    linked = config.read_text()
    companion.link()
    assert config.read_text() == linked

    after = probe_companion()
    assert own_block_folder() in after.block_folders()
    assert str(mine) in after.gnuradio["block_paths"]
    assert after.modules["numpy"] == before.modules["numpy"]
    program = "import sys; from gnuradio import massiveura; print(sys.path)"
    assert str(PACKAGE.parent) in subprocess.check_output([after.python, "-c", program], text=True)

    assert main(["link-grc", "--remove"]) == 0
    assert config.read_text() == settings
    assert not list(tmp_path.rglob("*.pth"))


def test_link_without_gnuradio_says_so(config, monkeypatch, capsys):
    monkeypatch.setenv("PATH", str(config.parent))
    assert main(["link-grc"]) == 1
    assert "apt install gnuradio" in capsys.readouterr().err
    assert not config.exists()

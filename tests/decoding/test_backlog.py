"""A radio's program can write on while the decoder is busy."""

import os
import threading

from massiveura.recordings import open_recording


def test_the_documented_32_mib_wait_without_holding_up_the_writer(tmp_path):
    os.mkfifo(path := tmp_path / "pipe")
    writer = threading.Thread(target=path.write_bytes, args=[bytes(32 << 20)], daemon=True)
    writer.start()
    with open_recording(path, antennas=1) as recording:
        writer.join(60)  # reached only if it is held up
        assert not writer.is_alive()
        assert sum(len(samples) for _, samples in recording.blocks()) == 4 << 20

"""A small scheme, and a bench that wires blocks up and cannot hang."""

import threading
import time

import numpy as np
import pytest

import massiveura as mu
from massiveura import backend as backends
from massiveura.channel import Channel, random_payloads

try:
    import pmt
    from gnuradio import blocks, gr, massiveura
except ImportError:
    collect_ignore_glob = ["test_*.py"]

PATIENCE = 120  # seconds; reached only when something hangs


class Bench:
    """A top block, with shortcuts for feeding it and for reading what comes out."""

    def __init__(self):
        self.top = gr.top_block()
        self._alive = []

    def chain(self, *stages):
        self._alive += stages
        self.top.connect(*stages)

    def wire(self, source, output, sink, port):
        self._alive += [source, sink]
        self.top.msg_connect(source, output, sink, port)

    def source(self, items, tags=(), repeat=False):
        """A source of the rows of `items`; `tags` holds (offset, key, value)."""
        made = [
            gr.python_to_tag((offset, pmt.intern(key), pmt.to_pmt(value), pmt.PMT_F))
            for offset, key, value in tags
        ]
        vlen = items[0].size
        return blocks.vector_source_c(items.ravel().tolist(), repeat, vlen, made)

    def record(self, block, vlen, dtype=np.complex64):
        """Returns a function that gives the items, and the tags as (offset, key, value)."""
        kind = {np.complex64: "c", np.uint8: "b"}[dtype]
        sink = getattr(blocks, f"vector_sink_{kind}")(vlen, 16)
        self.chain(block, sink)
        return lambda: (
            np.array(sink.data(), dtype).reshape(-1, vlen),
            [(t.offset, pmt.to_python(t.key), pmt.to_python(t.value)) for t in sink.tags()],
        )

    def collect(self, block, port):
        """Returns a function that gives the PDUs of `port` as (metadata, vector)."""
        store = blocks.message_debug()
        self.wire(block, port, store, "store")
        return lambda: [pmt.to_python(store.get_message(i)) for i in range(store.num_messages())]

    def payloads(self, block):
        """Returns a function that gives the set of payloads of each frame that has any."""
        pdus = self.collect(block, "payloads")

        def by_frame():
            frames = {}
            for metadata, data in pdus():
                frames.setdefault(metadata["frame"], set()).add(data.tobytes())
            return frames

        return by_frame

    def post(self, block, port, *messages, done=True):
        for message in messages:
            block.post(pmt.intern(port), message)
        if done:
            block.post(pmt.intern("system"), pmt.cons(pmt.intern("done"), pmt.from_long(1)))

    def run(self, top=None, chunk=10_000_000):
        (top or self.top).start(chunk)
        self.wait(top)

    def wait(self, top=None):
        top = top or self.top
        waiter = threading.Thread(target=top.wait, daemon=True)
        waiter.start()
        waiter.join(PATIENCE)
        if waiter.is_alive():
            top.stop()
            pytest.fail("the flowgraph did not end")
        massiveura.raise_failure()

    def until(self, condition):
        deadline = time.monotonic() + PATIENCE
        while not condition():
            massiveura.raise_failure()
            assert time.monotonic() < deadline, "the flowgraph made no progress"
            time.sleep(0.005)


@pytest.fixture
def make_bench():
    benches = []

    def make():
        benches.append(Bench())
        return benches[-1]

    yield make
    for bench in benches:
        bench.top.stop()
        bench.top.wait()


@pytest.fixture
def bench(make_bench):
    return make_bench()


@pytest.fixture(scope="session")
def scheme():
    """24-bit payloads in 10 slots of 32 symbols."""
    return mu.Scheme(32, 8, (0, 5, 5, 5, 5, 6, 6, 8, 8, 8))


@pytest.fixture(params=["native", "numpy"])
def backend(request):
    if request.param == "native" and backends.native_core() is None:
        pytest.skip("the C++ core is not built")
    return request.param


@pytest.fixture(scope="session")
def air(scheme):
    """Makes the samples of frames with the given loads, and what each of them carried."""

    def make(loads, antennas=16, ebn0_db=12, seed=0):
        rng = np.random.default_rng(seed)
        channel = Channel(antennas, scheme.slot_length, scheme.slots, gains=scheme.snr(ebn0_db))
        sent = [random_payloads(rng, scheme, users) for users in loads]
        frames = [channel.receive(scheme.encode(each), n) for n, each in enumerate(sent)]
        return np.concatenate(frames), {n: set(each) for n, each in enumerate(sent) if each}

    return make

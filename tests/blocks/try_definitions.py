"""Hold the GRC definitions against the blocks that they make, and print the faults as JSON.

It runs in a process of its own because GRC's platform changes global state.
"""

import json
import sys
from types import SimpleNamespace

import pmt
from gnuradio import gr
from gnuradio.grc.core.platform import Platform

scheme_file, *names = sys.argv[1:]
platform = Platform(name="test", prefs=gr.prefs(), version=gr.version())
platform.build_library()

SCHEMES = {
    "preset": {"kind": "preset", "preset": "testbed", "slot_powers": "'decaying'"},
    "file": {"kind": "file", "path": scheme_file},
    "custom": {"kind": "custom", "section_bits": "7", "parity_bits": "[0, 3, 7]"},
    "chips": {"kind": "preset", "preset": "aloha-fsk", "codebook": "sphere"},
    "custom chips": {
        **{"kind": "custom", "section_bits": "7", "parity_bits": "[0, 3, 7]"},
        **{"slot_length": "32", "preamble_length": "64", "modulation": "gmsk"},
    },
    "pilots": {"kind": "pilots", "population": "77", "codebook": "sphere"},
}
RADIO_BLOCKS = ("burst_transmitter", "frame_sync", "radio_channel", "radio_receiver")
VARIANTS = {
    "separate_streams": "True",
    "noise_from": "ebn0",
    "rule": "largest",
    "mode": "continuous",
    "source": "lanes",
}
FIRST_ARGUMENTS = [
    *("3", "None", "[[1, 0], [0, 1]]", "mu.Codebook.generate('dft', 16, 99)"),
    *(f"mu.Scheme.preset('{name}')" for name in ("testbed", "aloha")),
]
BAD_VALUES = {"antennas": "0", "max_users": "0", "history": "0", "user_power": "-1"}


def place(name, kind, **values):
    """Return GRC's view of a scheme variable and of one block."""
    graph = platform.make_flow_graph()
    placed = []
    if name in RADIO_BLOCKS:
        values = {"sample_rate": "250e3", **values}
    for key, settings in (("scheme", SCHEMES[kind]), (name, values)):
        placed.append(graph.new_block(f"massiveura_{key}"))
        for parameter, value in {"id": key, **settings}.items():
            placed[-1].params[parameter].set_value(value)
    graph.rewrite()
    for block in placed:
        block.validate()
    return placed


def complaints(block):
    found = [text for _, text in block.iter_error_messages()]
    return [text for text in found if "not connected" not in text]


def build(variable, block):
    """Run the code that GRC would generate, callbacks included."""
    namespace = {"self": SimpleNamespace()}
    for placed in (variable, block):
        exec(placed.templates.render("imports"), namespace)
    exec(variable.templates.render("var_make"), namespace)
    assert namespace["scheme"] == variable.parent_flowgraph.namespace["scheme"]
    made = eval(block.templates.render("make"), namespace)
    setattr(namespace["self"], block.name, made)
    for callback in block.get_callbacks():
        exec(callback, namespace)
    return made


def port_faults(block, made):
    sides = (
        (block.active_sinks, made.input_signature()),
        (block.active_sources, made.output_signature()),
    )
    for ports, signature in sides:
        sizes = [port.item_size for port in ports if port.domain == "stream"]
        if sizes != [signature.sizeof_stream_item(n) for n in range(signature.max_streams())]:
            yield f"streams of {sizes} bytes"
        for port in ports:
            if port.domain == "message" and not made.has_msg_port(pmt.intern(port.key)):
                yield f"no port {port.key}"


def kind_faults(name, value):
    """GRC refuses, in a sentence, just what the block refuses."""
    variable, block = place(name, "preset", scheme=value)
    said = complaints(block)
    try:
        build(variable, block)
    except ValueError as error:
        if "scheme" not in str(error):
            yield f"{value} raises {error}"
        if not any("Scheme parameter must be" in text for text in said):
            yield f"{value} passes, or gets no sentence: {said}"
        said = [text for text in said if "Assertion" in text]
    yield from (f"{value}: {text}" for text in said)


def faults(name):
    parameters = place(name, "preset")[1].params
    schemes = ["pilots"] if name == "pilot_mapper" else ["preset", "file", "custom"]
    if name.startswith("message_"):
        schemes = ["preset"]  # the others' payloads are too short
    if name in ("burst_transmitter", "radio_receiver"):
        schemes += ["chips", "custom chips"]
    variants = [{key: value} for key, value in VARIANTS.items() if key in parameters]
    for scheme, values in [(each, {}) for each in schemes] + [("file", v) for v in variants]:
        variable, block = place(name, scheme, **values)
        yield from complaints(variable) + complaints(block)
        yield from port_faults(block, build(variable, block))
    for key in BAD_VALUES.keys() & parameters.keys():
        _, block = place(name, schemes[0], **{key: BAD_VALUES[key]})
        if not any("Assertion" in text for text in complaints(block)):
            yield f"{key} = {BAD_VALUES[key]} passes"
    for value in FIRST_ARGUMENTS if "scheme" in parameters else ():
        yield from kind_faults(name, value)


print(json.dumps([f"{name}: {fault}" for name in names for fault in faults(name)]))

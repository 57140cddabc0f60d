"""The firmware on a simulated AVR and Cortex-M0, and here under sanitizers. -s prints its costs."""

import functools
import os
import re
import shutil
import subprocess
import tempfile
from collections import defaultdict
from pathlib import Path

import pytest

import massiveura as mu
from massiveura.messages import split_message

HERE = Path(__file__).parent
SOURCE = HERE.parents[1] / "firmware/src"
STRICT = "-std=c99 -Os -Wall -Wextra -Wpedantic -Wshadow -Werror"
COMPILERS = {
    "avr": "avr-gcc -mmcu=atmega328p -ffreestanding",
    "m0": "arm-none-eabi-gcc -mcpu=cortex-m0 -mthumb -ffreestanding -nostdlib"
    " -Wl,--entry=main,--section-start=.vectors=0,-Ttext=0x100",
    # Older sanitizers crash at random in a position-independent program on newer kernels.
    "host": "cc -fsanitize=address,undefined -fno-sanitize-recover=all -no-pie",
}
RUNNERS = {
    "avr": "simavr --mcu atmega328p --freq 8000000",
    "m0": "qemu-system-arm -machine microbit -nodefaults -display none -semihosting -kernel",
    "host": "env ASAN_OPTIONS=detect_leaks=0",
}


def call(command, *arguments):
    program, *options = command.split()
    if not shutil.which(program) and os.environ.get("MASSIVEURA_FIRMWARE") != "ON":
        pytest.skip(f"there is no {program}: MASSIVEURA_FIRMWARE=ON scripts/setup installs it")
    done = subprocess.run(
        [program, *options, *arguments], capture_output=True, text=True, timeout=300
    )
    assert done.returncode == 0, done.stderr
    return done


def build(processor, program, *arguments):
    call(f"{COMPILERS[processor]} {STRICT}", f"-I{SOURCE}", *arguments, "-lgcc", "-o", program)


@functools.cache
def exercise(processor):
    """What exercise.c printed, as the values under each name."""
    with tempfile.TemporaryDirectory() as folder:
        program = Path(folder, "exercise.elf")
        build(processor, program, HERE / "exercise.c", *SOURCE.glob("*.c"))
        text = re.sub(r"\x1b\[\d+m", "", call(RUNNERS[processor], program).stderr)  # colours
    printed = defaultdict(list)
    for name, digits in re.findall(r"^(\w+)=([0-9a-f]*)", text, re.MULTILINE):
        printed[name].append(bytes.fromhex(digits))
    return printed


def largest(processor, name):
    return max(map(int.from_bytes, exercise(processor)[name]))


def flash_bytes(processor, name, folder):
    """Of one file with the compiler's helpers. It must link with no C library, so has no heap."""
    linked = folder / "linked.elf"
    build(processor, linked, "-nostdlib", SOURCE / name)
    tools = COMPILERS[processor].split()[0].removesuffix("gcc")
    floating = r"__(?:aeabi_(?:[fd]|\w+2[fd])|\w+[sd]f)\w*"
    assert not re.findall(floating, call(f"{tools}nm", linked).stdout)
    text, data, bss = map(int, call(f"{tools}size", linked).stdout.splitlines()[1].split()[:3])
    assert data == bss == 0
    return text


@pytest.mark.parametrize("processor", COMPILERS)
def test_its_bytes_are_the_librarys(processor):
    printed, fsk = exercise(processor), mu.Scheme.preset("aloha-fsk")
    assert len(printed["payload"]) == 20 and len(printed["message"]) == 25
    packets = [
        mu.Scheme.preset("aloha-fsk", seed=int.from_bytes(seed)).fifo_bytes(payload)
        for seed, payload in zip(printed["seed"], printed["payload"], strict=True)
    ]
    assert b"".join(printed["piece"]) == b"".join(packets)
    assert printed["fragment"] == sum((split_message(fsk, each) for each in printed["message"]), [])


@pytest.mark.parametrize("processor", ["avr", "m0"])
def test_it_fits_4_kb_of_flash_and_128_bytes_of_ram(processor, tmp_path):
    flash = flash_bytes(processor, "massiveura.c", tmp_path)
    state = largest(processor, "encoder_bytes")
    stack = max(largest(processor, "start_stack"), largest(processor, "read_stack"))
    print(f"\n{processor}: flash {flash}, state {state}, stack {stack}")
    assert flash <= 4000 and stack > 0 and state + stack <= 128

    flash = flash_bytes(processor, "massiveura_messages.c", tmp_path)
    stack = largest(processor, "split_stack")
    print(f"{processor}, messages: flash {flash}, stack {stack}")
    assert flash <= 4000 and stack <= 256


def test_an_avr_at_8_mhz_outruns_125000_bits_a_second():
    start, piece = largest("avr", "start_cycles"), largest("avr", "read_cycles")
    cycles_a_bit = piece / (8 * len(exercise("avr")["piece"][0]))
    print(f"\navr: {start} cycles to start, and {cycles_a_bit} a bit in the slowest piece")
    assert 0 < cycles_a_bit < 8e6 / 125_000

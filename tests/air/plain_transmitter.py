"""A transmitter that follows docs/air-interface.md step by step, without NumPy or the library."""

import base64
import cmath
import math
import struct

WORD = (1 << 64) - 1
ENTRIES, ROWS, MASK, PARITY, MIXING = range(5)


def scramble(z):
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 & WORD
    z = (z ^ z >> 27) * 0x94D049BB133111EB & WORD
    return z ^ z >> 31


def splitmix(state, n):
    return scramble(state + (n + 1) * 0x9E3779B97F4A7C15 & WORD)


def word(seed, purpose, n):
    return splitmix(splitmix(seed, purpose), n)


def phasor(w):
    return cmath.exp(2j * math.pi * (w % 2**32) / 2**32)


def pad(source, key, width):
    """Bit strings are text of 0 and 1 here."""
    state = key
    for start in range(0, len(source), 64):
        state = scramble(state ^ int(source[start : start + 64].ljust(64, "0"), 2))
    return "".join(f"{splitmix(state, n):064b}" for n in range(math.ceil(width / 64)))[:width]


def xor(first, second):
    return "".join("01"[a != b] for a, b in zip(first, second, strict=True))


def mix(bits, seed):
    left, right = bits[: len(bits) // 2], bits[len(bits) // 2 :]
    for r in (0, 2, 4):
        right = xor(right, pad(left, word(seed, MIXING, r), len(right)))
        left = xor(left, pad(right, word(seed, MIXING, r + 1), len(left)))
    return left + right


def columns(scheme, payload):
    seed = scheme.get("seed", 0)
    fresh = [scheme["section_bits"] - p for p in scheme["parity_bits"]]
    message = mix("".join(f"{byte:08b}" for byte in payload)[: sum(fresh)], seed)
    chosen, sent = [], 0
    for slot, (p, f) in enumerate(zip(scheme["parity_bits"], fresh, strict=True)):
        parity = 0
        for i in range(sent):
            if message[i] == "1":
                parity ^= word(seed, PARITY, slot * 2**32 + i) % 2**p
        chosen.append(parity * 2**f + int(message[sent : sent + f] or "0", 2))
        sent += f
    return chosen


def dft_rows(length, period, seed):
    n = 0
    while True:
        deck = list(range(period))
        for i in range(length):
            j = i + word(seed, ROWS, n) % (period - i)
            deck[i], deck[j] = deck[j], deck[i]
            n += 1
        if length == 1 or math.gcd(period, *(row - deck[0] for row in deck[:length])) == 1:
            return deck[:length]


def inverted(bits):
    return xor(bits, "1" * len(bits))


def msk_column(length, seed, k):
    count = math.ceil(length / 64)
    bits = "".join(f"{word(seed, ENTRIES, k * count + n):064b}" for n in range(count))[:length]
    i = 0
    while bits.count("1") != length / 2:
        bits = bits[:i] + inverted(bits[i]) + bits[i + 1 :]
        i += 1
    return bits


def msk_symbols(bits):
    symbols = [1]
    for bit in bits:
        symbols.append(symbols[-1] * (1j if bit == "1" else -1j))
    return symbols[:-1]


def msk_preamble(length):
    half, phase, rising = length // 2, 0, ""
    for i in range(1, half + 1):
        rising += "1" if i * (i - half) > phase * half else "0"
        phase += 1 if rising[-1] == "1" else -1
    return rising + inverted(rising)


def fifo_bits(scheme, payload):
    seed = scheme.get("codebook_seed", scheme.get("seed", 0))
    slots = [msk_column(scheme["slot_length"], seed, k) for k in columns(scheme, payload)]
    return msk_preamble(scheme["preamble_length"]) + "".join(slots)


def codeword(kind, length, size, seed, k):
    if kind == "dft":
        period = max(size, length)
        return [
            phasor(word(seed, MASK, i)) * cmath.exp(2j * math.pi * (row * k % period) / period)
            for i, row in enumerate(dft_rows(length, period, seed))
        ]
    words = [word(seed, ENTRIES, k * length + i) for i in range(length)]
    if kind == "unit-modulus":
        return [phasor(w) for w in words]
    energies = [-math.log((w // 2**32 + 0.5) / 2**32) for w in words]
    return [
        math.sqrt(length * energy / sum(energies)) * phasor(w)
        for w, energy in zip(words, energies, strict=True)
    ]


def stored_codeword(matrix, length, k):
    parts = struct.unpack_from(f"<{2 * length}f", base64.b64decode(matrix), 8 * length * k)
    column = [complex(re, im) for re, im in zip(parts[::2], parts[1::2], strict=True)]
    power = sum(abs(symbol) ** 2 for symbol in column) / length
    return [symbol / math.sqrt(power) for symbol in column]


def slot_powers(scheme):
    slots, weights = len(scheme["parity_bits"]), scheme.get("slot_powers", "flat")
    if weights == "flat":
        weights = [1] * slots
    elif weights == "decaying":
        weights = [10 ** (-0.3 * min(s / (0.7 * slots), 1)) for s in range(slots)]
    return [slots * weight / sum(weights) for weight in weights]


def preamble(length):
    half = length // 2
    turns = [3 * (2 * i - half + 1) ** 2 % (32 * half) / (32 * half) for i in range(half)]
    return [cmath.exp(sign * 2j * math.pi * turn) for sign in (1, -1) for turn in turns]


def frame(scheme, payload):
    """The symbols that carry `payload` under `scheme`, the table of a scheme file."""
    if scheme.get("modulation") == "gmsk":
        return msk_symbols(fifo_bits(scheme, payload))
    kind, length = scheme.get("codebook", "dft"), scheme["slot_length"]
    seed = scheme.get("codebook_seed", scheme.get("seed", 0))
    symbols = preamble(scheme.get("preamble_length", 0))
    for k, power in zip(columns(scheme, payload), slot_powers(scheme), strict=True):
        if kind == "matrix":
            column = stored_codeword(scheme["matrix"], length, k)
        else:
            column = codeword(kind, length, 2 ** scheme["section_bits"], seed, k)
        symbols += [math.sqrt(power) * symbol for symbol in column]
    return symbols

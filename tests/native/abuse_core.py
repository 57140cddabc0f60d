"""Call everything in massiveura._core with spoilt arguments: python abuse_core.py SEED ROUNDS.

An exception is a fine answer. Each call is printed before it is made, so that the last line
names the one that killed the process.
"""

import collections
import faulthandler
import inspect
import json
import random
import sys

import numpy as np

import massiveura as mu
from massiveura import _core as core
from massiveura.radio.packets.layout import PacketLayout
from massiveura.radio.packets.residual import Residual

INTEGERS = [-(2**31), -1, 0, 1, 2, 3, 17, 31, 32, 64, 2049, 2**22 + 1, 2**31 - 1, 2**31, 2**64]
FLOATS = [np.nan, np.inf, -np.inf, 0.0, -1.0, 5e-324, 1e-300, 1e-40, 1e-12, 1e12, 1e38, 1e300]
STRANGERS = [None, "", "nnls", b"\xff", [], [None], [[1], [1, 2]], {}, 1j, object(), np.zeros(0)]
SPOIL_SHARE = 0.15
SECONDS_FOR_A_CALL = 60
ANSWERS = (ValueError, TypeError, RuntimeError, MemoryError, OverflowError, IndexError)


class Passes(int):
    """An iteration count. A huge one only asks for a long wait, so it is never tried."""


class Abuser:
    def __init__(self, seed):
        self.random = random.Random(seed)
        self.rng = np.random.default_rng(seed)
        self.objects = collections.deque(maxlen=20)
        self.accepted = collections.Counter()
        self.refused = collections.Counter()

    def call(self, name, *arguments):
        """Call `name`, now and then with spoilt arguments first. Returns the first result."""
        function = core
        for part in name.split("."):
            function = getattr(function, part)
        function = function.fget if isinstance(function, property) else function
        attempts = [arguments]
        while arguments and self.random.random() < SPOIL_SHARE * len(arguments) ** 0.5:
            spoilt = list(attempts[0] if self.random.random() < 0.3 else arguments)
            place = self.random.randrange(len(spoilt))
            spoilt[place] = self.spoil(spoilt[place])
            attempts.insert(0, spoilt)
        for attempt in attempts:
            print(name, *map(describe, attempt), flush=True)
            faulthandler.dump_traceback_later(SECONDS_FOR_A_CALL, exit=True)
            try:
                result = function(*attempt)
            except ANSWERS:
                self.refused[name] += 1
                continue
            self.accepted[name] += 1
            if type(result).__module__ == core.__name__:
                self.objects.append(result)
            return result
        return None

    def now_and_then(self, fields):
        """A tuple, perhaps with one of its fields spoilt."""
        fields = list(fields)
        if self.random.random() < SPOIL_SHARE:
            place = self.random.randrange(len(fields))
            fields[place] = self.spoil(fields[place])
        return tuple(fields)

    def spoil(self, value):
        pick = self.random.choice
        if self.random.random() < 0.1:
            return pick(STRANGERS)
        if isinstance(value, bool):
            return not value
        if isinstance(value, Passes):
            return pick([-(2**31), -1, 0, 1, 2**31])
        if isinstance(value, int):
            return pick([*INTEGERS, value - 1, value + 1])
        if isinstance(value, float) or value is None:
            return pick(FLOATS)
        if isinstance(value, np.ndarray) and value.size and value.dtype.kind in "iufc":
            return self.spoil_array(value)
        if isinstance(value, list) and value:
            return pick([value[1:], value * 2, [self.spoil(value[0]), *value[1:]]])
        if isinstance(value, tuple) and value:
            place = self.random.randrange(len(value))
            return (*value[:place], self.spoil(value[place]), *value[place + 1 :])
        if inspect.isfunction(value):
            return lambda *arguments: self.spoil(value(*arguments))
        # An object of another size or kind is the likeliest way out of bounds.
        alike = [other for other in self.objects if type(other) is type(value)]
        return pick([*alike * 4, *self.objects, None])

    def spoil_array(self, array):
        extreme = self.random.choice(INTEGERS[:-1] if array.dtype.kind in "iu" else FLOATS)
        poked = np.array(array, dtype=np.result_type(array, np.int64))
        poked.flat[self.random.randrange(array.size)] = extreme
        flat = array.ravel()
        choices = [poked, poked, array * extreme, np.full(array.shape, extreme), array.real]
        choices += [self.rng.permutation(flat).reshape(array.shape), array.T, array[None], flat[1:]]
        choices += [np.tile(array, 2), np.broadcast_to(flat[0], array.shape), array.astype(object)]
        return self.random.choice(choices)

    def gaussian(self, *shape):
        return self.rng.normal(size=shape) + 1j * self.rng.normal(size=shape)


def describe(value):
    if isinstance(value, np.ndarray) and value.size and value.dtype.kind in "iufc":
        return f"{value.dtype}{list(value.shape)}({abs(value).min():.3g}..{abs(value).max():.3g})"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(describe, value))}]"
    return type(value).__name__ if " at 0x" in repr(value) else repr(value)


def abuse_receiver(abuser):
    call, pick = abuser.call, abuser.random.choice
    length, bits, antennas = pick([2, 5, 16, 19]), pick([1, 3, 6]), pick([1, 4, 30])
    parity = [0] + [abuser.random.randint(0, bits) for _ in range(pick([0, 1, 4]))]
    scheme = mu.Scheme(length, bits, parity, pick(["dft", "sphere"]))
    size, slots, users = 2**bits, scheme.slots, pick([0, 1, 3, 20])
    sent = scheme.encode(scheme.payloads(abuser.rng.integers(size, size=(users, slots))))
    samples = sent.T @ abuser.gaussian(users, antennas)
    samples += pick([0, 0.1, 1]) * abuser.gaussian(*samples.shape)
    covariances = list(mu.sample_covariance(samples.reshape(slots, length, antennas)))
    call("sample_covariances", samples.reshape(slots, length, antennas), 2)
    noise, power, bounds = pick([None, 1.0]), pick([None, 2.0]), pick([None, np.full(size, 2.0)])
    method = pick(["ml", "nnls"])

    if scheme.codebook.kind == "dft":
        book = call("dft_codebook", scheme.codebook.rows, scheme.codebook.mask, size)
    else:
        rows = scheme.codebook.matrix().T
        book = call("dense_codebook", length, size, lambda first, n: rows[first : first + n])
    call("estimate_powers", book, covariances[0], 1.0, method, bounds, np.inf, Passes(50))
    told = noise, power, bounds
    detector = call("Detector", book, antennas, pick([True, False]), method, *told, pick([0, 5]))
    found = call("Detector.detect", detector, covariances[0])
    call("Detector.detect_run", detector, samples.reshape(slots, length, antennas), pick([1, 3]))
    by_slot, pilots = samples.reshape(slots, length, antennas), abuser.gaussian(slots, 3, length)
    call("find_imitators", by_slot, np.ones(slots), pilots, size, 0.5, 4)

    code = call("TreeCode", bits, scheme.tree_code.parity_bits, scheme.tree_code.generator)
    abuse_list_steps(abuser, scheme, code, book, np.array(covariances), found)


def abuse_list_steps(abuser, scheme, code, book, covariances, found):
    call, pick, slots = abuser.call, abuser.random.choice, scheme.slots
    steps = call("ListSteps", code, pick([None, 2.0]), pick([1, 3]))
    held = np.zeros((1, slots), dtype=int), np.ones(1), np.full(1, 0.2)
    fitter = call("ListSteps.fitter", steps, book, covariances, [1.0] * slots, 4)
    models = call("CovarianceFitter.white", fitter)
    beliefs = None
    for _ in range(2):
        soft = call("CovarianceFitter.measure", fitter, models, held)
        if found and pick([True, False, False]):
            rows = [np.tile(field, (slots, 1)) for field in found[-2:]]  # energy, interference
            antennas = abuser.rng.choice([0.0, 4.0], slots)
            soft = call("ListSteps.soft_output", steps, *rows, np.full(slots, 0.1), antennas)
        call("ListSteps.soft_arrays", steps, soft)
        beliefs = call("ListSteps.learn", steps, soft, held, beliefs)
        call("Beliefs.users", beliefs, 1.0, 0.1)
        activity = abuser.rng.random((slots, scheme.codebook.size), np.float32) ** 8
        call("ListSteps.search_activity", steps, activity, 0.1, 3.0, 64)
        paths = call("ListSteps.search", steps, beliefs, 64)
        scored = call("ListSteps.admit", steps, beliefs, held, paths, 3.0, -2.0)
        held = scored[:3] if scored else held
        call("ListSteps.rescore", steps, beliefs, held, 3.0)
        models = call("CovarianceFitter.move", fitter, models, beliefs, held)
        call("CovarianceModels.change", models)
        call("CovarianceFitter.noise_variance", fitter, models)


def abuse_kernels(abuser):
    call, pick = abuser.call, abuser.random.choice
    rows, inner, columns = (pick([1, 3, 16, 17, 40]) for _ in range(3))
    left, right = abuser.gaussian(rows, inner), abuser.gaussian(inner, columns)
    shapes = [pick(["full", "lower", "upper"]) for _ in range(2)]
    adjoint, hermitian = pick([True, False]), pick([True, False])
    kernels = f"kernels.{pick(['complex64', 'complex128'])}"
    call("kernels.skip_instruction_sets", pick([0, 1, 2, 3]))
    call("instruction_set")
    call(f"{kernels}.multiply", left.T if adjoint else left, right, adjoint, *shapes, hermitian)
    call(f"{kernels}.cholesky_and_inverse", left @ left.conj().T + np.eye(rows))
    levels = abuser.rng.random(pick([1, 4]))
    call("kernels.weigh", abuser.rng.random((5, columns)), levels, levels / 8)
    places = np.array([[3, 1, -2, 0], [1, 3, 4, 0]])
    call("spacing_sums", abuser.gaussian(5 * (inner + 1), rows), places, abuser.gaussian(2), 5)
    generator = np.array([[0, 0, 0, 0], [1, 3, 2, 0]])
    call(
        "best_path_scores",
        abuser.rng.random((rows + 1, 8)),
        np.array([3, 1]),
        generator,
        np.array([inner, 1]),
        pick([1, 3]),
    )
    bank, ticks = abuser.rng.random((3, 32)), abuser.rng.integers(12, size=columns)
    call("polyphase", abuser.gaussian(20, rows), abuser.gaussian(20), bank, ticks)
    call("polyphase_of_rows", abuser.gaussian(rows, 20), abuser.gaussian(20), bank, ticks)
    tones = (abuser.gaussian(rows, 9 * columns) + 9 * 1j ** np.arange(9 * columns)).astype("F")
    call(
        "remove_tones",
        tones,
        abuser.rng.random(9 * columns) < 0.9,
        384,
        3,
        pick([True, False]),
    )


def abuse_coherent(abuser):
    call, pick = abuser.call, abuser.random.choice
    length, bits, antennas = pick([2, 5, 16, 19]), pick([1, 5, 6]), pick([1, 4, 30])
    parity = [0] + [abuser.random.randint(0, bits) for _ in range(pick([0, 1, 4]))]
    scheme = mu.Scheme(length, bits, parity)
    book, slots = scheme.codebook, scheme.slots
    banks = [
        call("stored_bank", book.unit_columns),
        call("dft_bank", book.rows, book.mask, 2**bits),
    ]
    bank = pick(banks) or banks[0]
    code = call("TreeCode", bits, scheme.tree_code.parity_bits, scheme.tree_code.generator)
    samples = abuser.gaussian(slots, length, antennas) * pick([0, 1, 3])
    search = call("PathSearch", code, bank, pick([1, 3]))
    hypotheses = np.array([[1.0, 1, 0, 0, 2], [0.5, 0.9, 0.1, 0.03, 0]])
    shortlists = pick([[], [np.flatnonzero(abuser.rng.random(2**bits) < 0.6)] * slots])
    pilot = pick([None, abuser.gaussian(antennas)]), 2.0, 1.5, pick([True, False])
    for width in (1, 300):
        arguments = samples, np.ones(slots), hypotheses, width, 20.0, shortlists, *pilot, 0.1
        call("PathSearch.run", search, *arguments)

    call("payloads", code, [1, 2**63, 3], abuser.rng.integers(2**bits, size=(3, slots)))

    frame = samples.reshape(-1, antennas)
    canceller = call("Canceller", code, bank, np.ones(slots), frame, 0.05, pick([1, 3]))
    steps = [
        ("Canceller.admit", abuser.rng.integers(2**bits, size=(3, slots)), -1e9, 0.0),
        ("Canceller.set_weights", abuser.rng.integers(2, size=slots) * 1.0),
        ("Canceller.transform", abuser.gaussian(antennas, antennas)),
        ("Canceller.whiten", pick([None, np.eye(antennas, dtype=complex)]), np.ones(slots)),
        ("Canceller.refit", pick([0, 1]), pick([True, False]), pick([-1e9, 0.0]), 0.0),
        *((f"Canceller.{name}",) for name in ("gram", "slot_powers", "residual", "users")),
    ] * 2
    abuser.random.shuffle(steps)
    for name, *arguments in steps:
        call(name, canceller, *arguments)


def abuse_packets(abuser):
    call, pick = abuser.call, abuser.random.choice
    antennas, preamble = pick([1, 3, 9]), pick([32, 70])
    scheme = mu.Scheme(pick([2, 19]), 4, [0, 2, 4], preamble_length=preamble)
    if pick([True, False]):
        scheme = mu.Scheme(pick([8, 24]), 4, [0, 2, 4], preamble_length=32, modulation="gmsk")
    layout = PacketLayout(scheme, antennas, 0.35, pick([0, 0.25]))
    layout.least_peak, layout.least_strength = 1.0, 8.0
    residual, code = Residual(layout), scheme.tree_code
    for _ in range(pick([0, 5])):
        residual.advance(abuser.gaussian(antennas, layout.tile), np.ones(antennas))
    for owner in (layout, residual):
        if abuser.random.random() < SPOIL_SHARE:
            name = pick(sorted(vars(owner)))
            setattr(owner, name, abuser.spoil(getattr(owner, name)))
    bank = core.stored_bank(scheme.codebook.unit_columns)
    tree = core.TreeCode(4, code.parity_bits, code.generator)
    known = scheme.preamble, np.ones(3), tree, bank
    packets = call("PacketCore", layout, *known, pick([1, 3]))
    call("PacketCore.whiten", packets, residual, np.arange(5))
    call("PacketCore.find_preambles", packets, residual, np.array([512, 1024]))
    places = abuser.rng.uniform(1024, 2040, 3), abuser.rng.uniform(-0.3, 0.3, 3)
    rules = abuser.now_and_then(
        (0.0, 5, 30.0, pick([True, False]), [1.0, 0.99], pick([-1e9, 3.0]), 3, pick([0.0, 9.0]))
    )
    call("PacketCore.demodulate", packets, residual, *places, rules)
    states = np.ones((3, 2)), np.ones(3), np.ones(3), np.ones((3, 2)), np.ones(3, int)
    fits = abuser.gaussian(3, antennas), abuser.gaussian(3, 5, 6, antennas)
    fitted = abuser.rng.integers(16, size=(3, 3)), *fits
    table = abuser.now_and_then((*places, *states, *fitted, abuser.rng.normal(0, 0.02, (3, 4))))
    call("PacketCore.cancel", packets, residual, table, pick([np.inf, -np.inf, 3.0]))
    tries = np.c_[places[0], places[1], np.ones(3), np.arange(3)]
    ledger = table, tries[:, :3].ravel(), tries.ravel(), np.array([np.inf, 0, np.inf]), 20.0
    call("PacketCore.set_ledger", packets, *ledger)
    for _ in range(2):
        call("PacketCore.peel", packets, residual, [rules] * 3, pick([0.0, np.inf]))
    call("PacketCore.copy_ledger", packets)


if __name__ == "__main__":
    faulthandler.enable()
    np.seterr(all="ignore")
    abuser = Abuser(int(sys.argv[1]))
    for _ in range(int(sys.argv[2])):
        abuse_kernels(abuser)
        abuse_receiver(abuser)
        abuse_coherent(abuser)
        abuse_packets(abuser)
    print(json.dumps({"accepted": abuser.accepted, "refused": abuser.refused}))

"""`massiveura detect`: its lines, its rules, its scoring and its hints."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize

import massiveura as mu
from massiveura import metrics
from massiveura.activity import ActivityRule
from massiveura.cli.main import main
from massiveura.radio import Frame, FrameSync, StreamReceiver, Waveform
from massiveura.recordings import Description, write_recording


def busy(air, lines):
    """The indices of the lines that lie where the sent slots do."""
    samples = np.array([line["sample"] for line in lines])
    indices = abs(samples - air.starts[:, None]).argmin(axis=1)
    assert samples[indices] == pytest.approx(air.starts, abs=1)
    return indices


def errors(air, lines):
    pairs = [
        (set(s.users), set(lines[n]["users"]))
        for s, n in zip(air.sent, busy(air, lines), strict=True)
    ]
    return sum(len(a - b) for a, b in pairs), sum(len(b - a) for a, b in pairs)


def card():
    return json.loads(Path("e.json").read_text())


def frames(air, kind=FrameSync, samples=None):
    receiver = kind(air.book, air.samples.shape[1], Waveform(4))
    events = receiver.push(air.samples if samples is None else samples) + receiver.flush()
    return [each for each in events if isinstance(each, Frame) and each.result.payloads]


def test_a_line_a_slot_with_its_users_and_their_snrs(capture, detect):
    air = capture()
    done = detect(f"x.cf32 {air.options} --sample-rate 1e6 --plot x.png")
    assert [line["slot"] for line in done.lines] == list(range(len(done.lines)))
    assert done.lines[0]["users"] == done.lines[0]["snrs_db"] == []
    assert done.lines[9]["time"] == pytest.approx(done.lines[9]["sample"] / 1e6)
    assert sum(errors(air, done.lines)) <= 3
    offs = np.hstack([line["snrs_db"] - air.snrs_db[line["users"]] for line in done.lines])
    assert np.median(offs) == pytest.approx(0, abs=0.6)
    assert "locked at slot 1," in done.notes and "frame" not in done.notes
    assert Path("x.png").stat().st_size


def test_a_recording_names_its_pilots_and_its_command(capture, detect):
    air = capture()
    write_recording("pilots", [air.samples], Description(air.book, 1e6, 4))
    write_recording("messages", [air.samples], Description(mu.Scheme.preset("testbed"), 1e6, 4))
    assert sum(errors(air, detect("pilots").lines)) <= 3
    assert "use 'massiveura detect'" in detect("pilots", "decode").notes
    assert "use 'massiveura decode'" in detect("messages").notes
    assert "states a scheme" in detect("messages --pilots 48x300").notes


def test_a_capture_of_a_few_slots_is_enough(capture, detect):
    air = capture(slots=3, snr_db=5)
    assert errors(air, detect(f"x.cf32 {air.options}").lines) == (0, 0)
    air.samples[:100].tofile("x.cf32")
    assert "one slot takes 192" in detect(f"x.cf32 {air.options}").notes


@pytest.mark.parametrize(
    "rule", ["", "--threshold 1e-9", "--detector ml", "--detector nnls --gains snrs.txt --box"]
)
def test_noise_gives_nobody(capture, detect, rule):
    air = capture(active=0, slots=100)
    done = detect(f"x.cf32 {air.options} {rule}")
    assert done.status == 0 and len(done.lines) > 100 and "noise alone" in done.notes
    assert not any(line["users"] for line in done.lines)


@pytest.mark.parametrize(
    "rule, most",
    [
        ("--detector ml", 4),
        ("--detector nnls", 20),
        ("--detector ml --threshold 0.1", 6),
        ("--gains snrs.txt", 6),
        ("--gains snrs.txt --box", 6),
        ("--detector ml --gains snrs.txt --box --threshold 0.2", 6),
    ],
)
def test_each_rule_finds_the_users(capture, detect, rule, most):
    air = capture()
    assert sum(errors(air, detect(f"x.cf32 {air.options} {rule}").lines)) <= most  # of 384


def test_the_threshold_is_a_share_of_the_gain_and_the_box_bounds_it(capture, detect):
    air = capture()
    rule = "--detector ml --gains snrs.txt --box --threshold 0.8 --save-scores s.npy"
    lines = detect(f"x.cf32 {air.options} {rule}").lines
    shares = np.load("s.npy") / 10 ** (air.snrs_db / 10)
    assert shares.shape == (len(lines), 300) and shares.max() == pytest.approx(1)
    assert [line["users"] for line in lines] == [np.flatnonzero(s > 0.8).tolist() for s in shares]


def test_nnls_is_scipys_on_the_antennas_that_live(capture):
    air = capture()
    frame = frames(air, samples=air.samples * (np.arange(8) != 2))[20]
    heard, noise = np.delete(frame.symbols, 2, axis=1), frame.result.noise_variance
    target = (heard @ heard.conj().T / 7 / noise - np.eye(48)).ravel()
    outer = np.einsum("ik,jk->ijk", air.book.matrix(), air.book.matrix().conj()).reshape(-1, 300)
    snrs = optimize.nnls(np.vstack([outer.real, outer.imag]), np.r_[target.real, target.imag])[0]
    estimates = ActivityRule(air.book, "nnls").decide(frame).estimates
    assert estimates / noise == pytest.approx(snrs, abs=0.02)
    assert noise == pytest.approx(1e-4, rel=0.15)


def test_the_papers_rules_say_that_they_need_symbols(capture):
    air = capture()
    with pytest.raises(ValueError, match="use a FrameSync"):
        ActivityRule(air.book, "ml").decide(frames(air, StreamReceiver)[0])


def test_the_figures_are_those_of_the_lines_and_the_scores(capture, detect):
    air = capture(snr_db=-11)
    rule = "--detector ml --threshold 0.03 --save-scores s.npy"
    done = detect(f"x.cf32 {air.options} {rule} --sent sent.jsonl --save-errors e.json --roc r.svg")
    missed, false = errors(air, done.lines)
    assert missed and false and f"{missed} of 384 users missed, {false} false" in done.notes
    assert card()["missed"]["value"] == pytest.approx(missed / 384)
    assert card()["false_alarm"]["value"] == pytest.approx(false / (48 * 292))
    assert card()["link_db"] == pytest.approx(-11, abs=0.7)

    snrs, roc = np.load("s.npy")[busy(air, done.lines)], card()["roc"]
    is_active = np.array([np.isin(range(300), slot.users) for slot in air.sent])
    assert roc["missed"] == pytest.approx(
        [np.mean(snrs[is_active] <= t) for t in roc["thresholds"]]
    )
    assert roc["false_alarm"] == pytest.approx(
        [np.mean(snrs[~is_active] > t) for t in roc["thresholds"]]
    )
    exact = metrics.equal_error(list(map(metrics.split_scores, snrs, (s.users for s in air.sent))))
    assert card()["equal_error"] == pytest.approx(exact.value, rel=0.1)
    truth = is_active * 10 ** ((air.snrs_db + 11 + card()["link_db"]) / 10)
    l1_error = np.mean(abs(snrs - truth).sum(axis=1) / truth.sum(axis=1))
    assert card()["l1_error"]["value"] == pytest.approx(l1_error, rel=1e-3)
    assert "Operating characteristic" in Path("r.svg").read_text()


def test_known_gains_are_the_truth_and_nothing_is_fitted(capture, detect):
    air = capture()
    np.savetxt("snrs.txt", air.snrs_db + 10)
    detect(f"x.cf32 {air.options} --gains snrs.txt --sent sent.jsonl --save-errors e.json")
    assert card()["link_db"] is None
    assert card()["l1_error"]["value"] == pytest.approx(0.9, abs=0.03)


def test_the_seed_scores_a_repeating_capture_with_a_gap_as_the_file_does(capture, detect):
    air = capture(passes=4)
    cut = air.starts[20], air.starts[100], air.starts[111] + 77
    np.vstack([air.samples[cut[0] : cut[1]], air.samples[cut[2] :]]).tofile("x.cf32")
    cards = []
    for truth in ("--sent sent.jsonl", "--active 8 --seed 7 --spread-db 6 --slots 500"):
        detect(f"x.cf32 {air.options} {truth} --save-errors e.json --force")
        cards.append(card())
    assert cards[0]["errors"] == cards[1]["errors"]
    assert cards[0]["l1_error"] == pytest.approx(cards[1]["l1_error"], rel=1e-3)
    assert 130 <= cards[0]["slots"] <= 161 and cards[0]["pe"]["value"] < 0.05


def test_another_transmission_is_not_scored_and_nothing_is_lost(capture, detect):
    air = capture()
    done = detect(f"x.cf32 {air.options} --active 8 --slots 500 --roc r.png --save-scores s.npy")
    assert done.status == 1 and "match no stretch of what was sent" in done.notes
    assert len(np.load("s.npy")) == len(done.lines) > 48 and not Path("r.png").exists()


def test_users_in_slots_that_match_nothing_are_reported(capture, detect):
    air = capture()
    notes = detect(f"x.cf32 {air.options} --active 8 --seed 7 --slots 30 -q").notes
    assert "in slots that match nothing" in notes and "scored 30 of" in notes


@pytest.mark.parametrize(
    "options, cause",
    [
        ("--box", "--box bounds each estimate by the user's known gain: give --gains"),
        ("--box --gains snrs.txt --threshold 1", "--threshold must be less"),
        ("--threshold -10", "--threshold must be positive (linear, not dB)"),
        ("--roc r.png", "need what was sent"),
        ("--seed 3", "own seed is --codebook-seed"),
        ("--active 301", "--active must be an integer from 0 to 300"),
        ("--sent sent.jsonl --roc r.txt", "cannot draw"),
        ("--sent sent.jsonl --save-errors snrs.txt", "--force"),
        ("--save-scores s.csv", "in .npy"),
    ],
)
def test_refusals_come_before_any_work(capture, detect, options, cause):
    done = detect(f"x.cf32 {capture().options} {options}")
    assert done.status and cause in done.notes and not done.lines


def turned(samples):
    return samples * np.exp(2j * np.pi * 0.25 * np.arange(len(samples)))[:, None].astype("F")


@pytest.mark.parametrize(
    "kind, spoil, options, mend",
    [
        ("dft", np.asarray, "--sps 5", "--samples-per-symbol 4"),
        ("dft", turned, "--sample-rate 1e6", "--frequency-offset 2"),
        ("dft", lambda samples: 1j * samples.conj(), "", "--swap-iq"),
        ("dft", np.asarray, "--codebook sphere", "--codebook dft"),
        ("sphere", np.asarray, "", "--codebook sphere"),
    ],
)
def test_a_mistake_is_named(capture, detect, kind, spoil, options, mend):
    air = capture(kind=kind, snr_db=0, slots=100)
    spoil(air.samples).tofile("x.cf32")
    done = detect(f"x.cf32 {air.options} {options}")
    assert done.status == 0 and f"A short piece decodes with {mend}" in done.notes


def test_no_scheme_is_advised_for_pilots(detect, tmp_path):
    main(f"transmit -o {tmp_path}/x --scheme aloha --text hello --sps 4".split())
    notes = detect(f"{tmp_path}/x.sigmf-meta --pilots 64x100").notes
    assert "other pilots" in notes and "--scheme" not in notes and "L320" not in notes


def test_faint_users_beside_another_system_get_no_hint(capture, detect):
    air, rng = capture(active=2, snr_db=-8, spread_db=0), np.random.default_rng(0)
    steps = np.repeat(rng.choice([0.31, 0.39], len(air.samples)), 12)[: len(air.samples)]
    other = 0.03 * np.exp(2j * np.pi * (np.cumsum(steps)[:, None] + rng.random(8)))
    (air.samples + other.astype("F")).tofile("x.cf32")
    done = detect(f"x.cf32 {air.options}")
    assert sum(errors(air, done.lines)) <= 10 and "hint" not in done.notes

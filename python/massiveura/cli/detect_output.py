"""What `massiveura detect` puts out: a line of JSON for each slot, its scores, and the errors."""

import json
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import ExitStack

from massiveura import files
from massiveura.activity import ActivityRule, Scorecard, Scorer
from massiveura.activity.rule import estimated_snrs
from massiveura.activity.score_file import RowWriter, writing_scores
from massiveura.cli.options import note
from massiveura.cli.printer import Printer, counted
from massiveura.radio.events import Frame
from massiveura.recordings.decoding import RecordingDecoder
from massiveura.records import Record, rounded


class SlotPrinter(Printer):
    unit = "slot"

    def __init__(
        self, decoder: RecordingDecoder, args: Namespace, rule: ActivityRule, scorer: Scorer | None
    ) -> None:
        super().__init__(decoder, args)
        self._rule, self._scorer = rule, scorer
        self._save_row: RowWriter | None = None
        self._slots = self._users = 0

    def start(self, stack: ExitStack) -> None:
        if (path := self._args.save_scores) is not None:
            scores = writing_scores(path, self._rule.book.size, self._args.force)
            self._save_row = stack.enter_context(scores)
        super().start(stack)

    def conclude(self) -> None:
        """The errors were asked for, so --quiet does not hide them."""
        super().conclude()
        if self._scorer is None:
            return
        args, card = self._args, self._scorer.score()
        if card.unmatched_users:
            note(
                f"massiveura: warning: not scored: {counted(card.unmatched_users, 'user')} in "
                "slots that match nothing that was sent"
            )
        note(_counts(card))
        note(_rates(card))
        if args.save_errors is not None:
            with files.atomic_write(args.save_errors, args.force) as temporary:
                temporary.write_text(json.dumps(card.to_dict()) + "\n", "utf-8")
        if args.roc is not None:
            from massiveura.recordings.plotting.scorecard import draw_scorecard

            antennas = counted(self._decoder.recording.antennas, "antenna")
            title = f"{self._rule}; {antennas}; {_counts(card)}"
            draw_scorecard(args.roc, card, self._rule.book.size, title, args.force)

    def _outcome(self) -> str:
        return f"{counted(self._users, 'active user')} in {counted(self._slots, 'slot')}"

    def _lines(self, frames: Sequence[Frame]) -> Iterator[Record]:
        for frame, decided in zip(frames, self._rule.decide_all(frames), strict=True):
            self._slots += 1
            self._users += len(decided.payloads)
            if self._save_row:
                self._save_row(estimated_snrs(decided))
            if self._scorer:
                self._scorer.add(frame, decided)
            yield {
                **self._place(frame),
                "carrier_offset": float(frame.carrier_offset),
                "users": decided.users.tolist(),
                "snrs_db": [rounded(snr_db, 2) for snr_db in decided.snrs_db.tolist()],
                **({} if self._args.sites is None else {"site_powers": decided.site_powers}),
            }


def _counts(card: Scorecard) -> str:
    errors = card.errors
    return (
        f"scored {card.slots} of {counted(card.slots + card.unmatched_slots, 'slot')}: "
        f"{errors.missed} of {counted(errors.sent, 'user')} missed, {errors.false} false"
    )


def _rates(card: Scorecard) -> str:
    parts = [
        f"Pe {card.pe.value:.2g} ({card.pe.low:.2g} to {card.pe.high:.2g})",
        f"P_md {card.missed.value:.2g}",
        f"P_fa {card.false_alarm.value:.2g}",
        f"equal error {card.roc.equal_error:.2g}",
        f"l1 error {card.l1_error.value:.2g}",
    ]
    if card.link_db is not None:
        parts.append(f"a gain of 0 dB gives an SNR of {card.link_db:z.1f} dB")
    return ", ".join(parts)

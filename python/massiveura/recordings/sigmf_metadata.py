"""SigMF metadata, and the `massiveura` extension that holds the scheme and the waveform."""

from __future__ import annotations

import json
import re
import warnings
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from fractions import Fraction
from typing import Any

from massiveura import checks
from massiveura.air.pilots import Pilots
from massiveura.air.scheme import Scheme
from massiveura.recordings.datatypes import Datatype, is_datatype
from massiveura.recordings.time_stamps import RATES
from massiveura.recordings.tracks import Description, Reading
from massiveura.records import EPOCH, NANOSECONDS, iso_date
from massiveura.version import __version__

META = ".sigmf-meta"
DATA = ".sigmf-data"
COLLECTION = ".sigmf-collection"
ARCHIVE = ".sigmf"
GENERATOR = f"massiveura {__version__}"

_EXTENSION = "massiveura"
_EXTENSION_VERSION = 2  # adds pilots; a recording without them is written as version 1
_SIGMF_VERSION = 1
_RADIO_TIME = f"{_EXTENSION}:radio_time_ns"
_PLAIN_FIELDS = ("samples_per_symbol", "rolloff", "beacon", "frequency_offset", "sites")
_LOSS = re.compile(
    r"overflow|overrun|discontinu|(dropp?e?d?|lost|missing)[ _]samples|samples[ _](dropped|lost)",
    re.IGNORECASE,
)


def parse_json(text: str, section: str, where: str) -> dict[str, Any]:
    """Parse a SigMF document that must have `section`. All its keys come back in lower case."""
    try:
        document = json.loads(text, object_pairs_hook=_lower_keys, parse_float=_real)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{where} is not valid JSON: {error}") from None
    if not isinstance(document, dict) or not isinstance(document.get(section), dict):
        raise ValueError(f"{where} is not SigMF metadata: it has no {section!r} object")
    _refuse_newer(where, "SigMF", document[section].get("core:version"), _SIGMF_VERSION)
    return document


class Metadata:
    """One .sigmf-meta file. Only the fields in use are checked, so others cannot spoil it."""

    def __init__(self, text: str, where: str) -> None:
        from sigmf import SigMFFile

        document = parse_json(text, "global", where)
        for section in ("captures", "annotations"):
            items = document[section] = document.get(section) or []
            if not isinstance(items, list) or not all(isinstance(item, dict) for item in items):
                raise ValueError(f"{where}: {section} must be a list of objects")
        self.where, self.document = where, document
        try:
            self._file = SigMFFile(metadata=document)
        except RecursionError:
            raise ValueError(f"{where} is nested too deeply to be SigMF metadata") from None
        self.fields: dict[str, Any] = self._file.get_global_info()
        self.captures: list[dict[str, Any]] = self._file.get_captures()
        self._check_extensions()

    def samples(self, reading: Reading) -> tuple[Datatype | None, int]:
        """Return the stated type and antenna count. The type is None if `reading` must give it.

        A converted WAV file has I and Q as real channels.
        """
        channels = self.count(self.fields, "core:num_channels", 1, low=1)
        checks.antennas(channels, f"{self.where}: core:num_channels")
        name = self.fields.get("core:datatype")
        pairs = Datatype.of_pairs(name)
        notes = (self.fields.get(f"core:{key}") for key in ("recorder", "description", "dataset"))
        was_wav = any(re.search(r"\bwav\b", str(note), re.IGNORECASE) for note in notes)
        is_paired = was_wav or reading.datatype or channels in (2, 2 * (reading.antennas or 0))
        if pairs and channels % 2 == 0 and is_paired:
            # The sigmf package's converter calls the unsigned bytes of a WAV file signed.
            is_unsigned = was_wav and pairs.name == "ci8"
            return Datatype.parse("cu8", self.where) if is_unsigned else pairs, channels // 2
        if reading.datatype and (pairs or not is_datatype(str(name))):
            return None, channels
        if name is None:
            raise ValueError(
                f"{self.where} lacks core:datatype, such as cf32_le or ci16_le: give `datatype`"
            )
        return Datatype.parse(name, self.where), channels

    def annotated_losses(self) -> list[int]:
        """The samples at which another program's annotations speak of an overflow."""
        return [
            self.count(item, "core:sample_start")
            for item in self._file.get_annotations()
            if not str(item.get("core:generator")).startswith(_EXTENSION)
            and any(_LOSS.search(f"{key} {value}") for key, value in item.items() if value)
        ]

    def frequencies(self) -> list[tuple[int, float]]:
        """The first sample and the centre frequency of each capture that states one."""
        what = f"{self.where}: core:frequency"
        stated = ((item, _as_number(item.get("core:frequency"))) for item in self.captures)
        return [
            (self.count(item, "core:sample_start"), checks.finite(what, hertz))
            for item, hertz in stated
            if isinstance(hertz, int | float)
        ]

    def count(self, item: dict[str, Any], key: str, default: int = 0, low: int = 0) -> int:
        """Return a whole number of `item`, which is the global object or one of the captures."""
        value = _as_number(item.get(key, default))
        return checks.integer(f"{self.where}: {key}", value, low, checks.MAX_SEED)

    def annotated_end(self) -> int:
        """The sample up to which the annotations reach."""
        ends = [
            self.count(item, "core:sample_start") + self.count(item, "core:sample_count")
            for item in self._file.get_annotations()
        ]
        return max(ends, default=0)

    def time(self, capture: dict[str, Any]) -> Fraction | None:
        """Return a capture's time in seconds, since 1970 or the radio's zero, with every digit."""
        if "core:datetime" not in capture and _RADIO_TIME in capture:
            return Fraction(self.count(capture, _RADIO_TIME, low=-checks.MAX_SEED), 10**9)
        if (text := capture.get("core:datetime")) is None:
            return None
        try:
            moment = datetime.fromisoformat(str(text).strip().upper())
            moment = moment.replace(microsecond=0, tzinfo=moment.tzinfo or UTC)
            digits = re.search(r"[.,](\d{1,18})", str(text))
            fraction = Fraction(f"0.{digits[1]}") if digits else Fraction(0)
            return (moment - EPOCH) // timedelta(seconds=1) + fraction
        except (ValueError, OverflowError):
            warnings.warn(
                f"{self.where}: ignoring core:datetime {checks.shown(text)}, which is not ISO 8601",
                stacklevel=2,
            )
            return None

    def description(self, reading: Reading) -> Description:
        first = self.captures[0] if self.captures else {}
        beacon = self.fields.get(f"{_EXTENSION}:beacon")
        if not isinstance(beacon, bool | None):
            raise ValueError(f"{self.where}: {_EXTENSION}:beacon must be true or false")
        if (sites := self.fields.get(f"{_EXTENSION}:sites")) is not None:
            checks.integer(f"{self.where}: {_EXTENSION}:sites", sites, 1)
        try:
            sample_rate = self._number(self.fields, "core:sample_rate", _rate)
        except ValueError:
            if reading.sample_rate is None:
                raise
            sample_rate = None
        return Description(
            scheme=self._scheme(),
            sample_rate=sample_rate,
            samples_per_symbol=self._number(self.fields, f"{_EXTENSION}:samples_per_symbol"),
            rolloff=self._number(self.fields, f"{_EXTENSION}:rolloff"),
            beacon=beacon,
            sites=sites,
            frequency=self._number(first, "core:frequency", checks.finite),
            start_time=self.time(first),
            has_radio_time=_RADIO_TIME in first or None,
            frequency_offset=self._number(
                self.fields, f"{_EXTENSION}:frequency_offset", checks.finite
            ),
        )

    def _scheme(self) -> Scheme | Pilots | None:
        scheme, pilots = (self.fields.get(f"{_EXTENSION}:{key}") for key in ("scheme", "pilots"))
        if pilots is None:
            return None if scheme is None else Scheme.from_dict(scheme, f"{self.where}: the scheme")
        if scheme is not None:
            raise ValueError(f"{self.where} states both a scheme and pilots: remove one")
        return Pilots.from_dict(pilots, f"{self.where}: the pilots")

    def _number(
        self, item: dict[str, Any], key: str, check: Callable[[str, Any], float] = checks.positive
    ) -> float | None:
        return check(f"{self.where}: {key}", _as_number(item[key])) if key in item else None

    def _check_extensions(self) -> None:
        declared = self.fields.get("core:extensions")
        for item in declared if isinstance(declared, list) else []:
            if not isinstance(item, dict):
                continue
            if str(item.get("name")).strip().lower() == _EXTENSION:
                what = f"{_EXTENSION} extension"
                _refuse_newer(self.where, what, item.get("version"), _EXTENSION_VERSION)
            elif item.get("optional") is False:
                warnings.warn(
                    f"{self.where} requires the extension {checks.shown(item.get('name'))}, "
                    "which is ignored",
                    stacklevel=2,
                )


def metadata_text(
    description: Description, kind: Datatype, channels: int, length: int, sha512: str | None = None
) -> str:
    """Return validated metadata for a dataset of `length` samples on each channel."""
    from jsonschema import ValidationError
    from sigmf import SigMFFile

    key, version = ("pilots", 2) if isinstance(description.scheme, Pilots) else ("scheme", 1)
    extension = {"name": _EXTENSION, "version": f"{version}.0.0", "optional": True}
    fields = {
        "core:datatype": kind.name,
        "core:num_channels": channels,
        "core:sample_rate": description.sample_rate,
        "core:sha512": sha512,
        "core:recorder": GENERATOR,
        "core:extensions": [extension],
        f"{_EXTENSION}:{key}": description.scheme.to_dict() if description.scheme else None,
        **{f"{_EXTENSION}:{name}": getattr(description, name) for name in _PLAIN_FIELDS},
    }
    if description.scheme and description.scheme.modem.is_keyed:
        del fields[f"{_EXTENSION}:rolloff"]
    capture = {"core:frequency": description.frequency}
    set_time(capture, description.start_time, description.is_dated)
    file = SigMFFile(global_info=_stated(fields))
    file.add_capture(0, _stated(capture))
    # The annotation lets a reader notice a cut that falls between two samples.
    file.add_annotation(0, length, {"core:label": _EXTENSION})
    try:
        file.validate()
    except ValidationError as error:
        raise ValueError(f"SigMF does not allow this {error.path[-1]}: {error.message}") from None
    return str(file.dumps()) + "\n"


def set_time(capture: dict[str, Any], seconds: Fraction | None, is_date: bool) -> None:
    """Put a time on a capture, in place of any other. A radio's own count is no date."""
    capture.pop("core:datetime", None)
    capture.pop(_RADIO_TIME, None)
    if seconds is not None and is_date:
        capture["core:datetime"] = iso_time(seconds)
    elif seconds is not None:
        capture[_RADIO_TIME] = round(seconds * 10**9)


def iso_time(seconds: Fraction) -> str:
    """Spell a time since 1970 as SigMF does, to the nanosecond."""
    return iso_date(round(seconds * NANOSECONDS))


def _rate(name: str, value: Any) -> float:
    return checks.within(name, checks.positive(name, value), *RATES)


def _lower_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    lowered: dict[str, Any] = {}
    for key, value in pairs:
        name = key.strip().lower()
        if name in lowered and lowered[name] != value:
            raise ValueError(f"the key {checks.shown(key)} is given twice, with different values")
        lowered[name] = value
    return _stated(lowered)


def _real(text: str) -> float:
    """JSON has one kind of number, and some writers spell a count as 8.0."""
    value = float(text)
    return int(value) if value.is_integer() and abs(value) <= 2**53 else value


def _stated(fields: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in fields.items() if value is not None}


def _as_number(value: Any) -> Any:
    """Some recorders put numbers in quotes."""
    if isinstance(value, str):
        for parse in (int, _real):
            try:
                return parse(value)
            except ValueError:
                continue
    return value


def _refuse_newer(where: str, what: str, version: object, newest: int) -> None:
    major = re.match(r"\s*[vV]?(\d{1,9})", str(version))
    if major and int(major[1]) > newest:
        raise ValueError(
            f"{where} has {what} version {str(version)[:20]}, but this release reads up to "
            f"version {newest}: upgrade massiveura"
        )

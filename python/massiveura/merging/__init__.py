"""Several receivers' messages as one stream, although their clocks differ."""

from massiveura.merging.merger import Merger, merged_record

__all__ = ["Merger", "merged_record"]

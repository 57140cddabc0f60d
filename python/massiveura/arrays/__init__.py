"""Numeric arrays in .npy and .mat files, read a slice at a time and never unpickled."""

from massiveura.arrays.formats import is_array_file, open_array
from massiveura.arrays.stored import StoredArray

__all__ = ["StoredArray", "is_array_file", "open_array"]

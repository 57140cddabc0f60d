"""Numeric arrays in .npy, .npz and .mat files, read a slice at a time and never unpickled."""

from massiveura.arrays.formats import is_array_file, open_array, open_arrays
from massiveura.arrays.stored import StoredArray

__all__ = ["StoredArray", "is_array_file", "open_array", "open_arrays"]

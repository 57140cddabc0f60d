"""The live console of a radio receiver. It needs Qt, so the package does not import it."""

import PyQt5.QtWidgets  # noqa: F401 (first, so that pyqtgraph does not pick another binding)

from .block import console

__all__ = ["console"]

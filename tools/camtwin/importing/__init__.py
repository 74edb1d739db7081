"""Cameras and tunings from other systems' files. The format is told from the content."""

from camtwin.importing._reading import import_file
from camtwin.importing._result import Entry, Imported

__all__ = ["Entry", "Imported", "import_file"]

"""The former name of `FileDump`, until its last importer has moved."""

from .file import FileDump

MappedDump = FileDump

"""The workspace on disk: the only code that knows its paths."""

"""The processes behind `pta ui` and `pta worker`."""

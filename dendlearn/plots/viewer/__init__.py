"""The interactive view of a cell in a browser, from plain data."""

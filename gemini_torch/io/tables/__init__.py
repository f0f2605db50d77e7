"""Bytes to a ``Table``: encodings, delimiters and numerals. Nothing here knows of networks."""

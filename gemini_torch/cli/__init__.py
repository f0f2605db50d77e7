"""The command line: parse, call, print."""

PROGRAM = "gemini-linking"

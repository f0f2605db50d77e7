"""One reader for each format, which finds its tables and hands them to ``assembly``."""

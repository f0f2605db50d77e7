"""``python -m gemini_torch`` is the ``gemini-linking`` command."""

import sys

from gemini_torch.cli.main import main

if __name__ == "__main__":
    sys.exit(main())

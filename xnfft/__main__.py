"""``python -m xnfft``."""

import sys

from xnfft._api.cli.main import main

if __name__ == "__main__":
    sys.exit(main())

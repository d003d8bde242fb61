"""``python -m xnfft``."""

import sys

from xnfft._cli.main import main

if __name__ == "__main__":
    sys.exit(main())

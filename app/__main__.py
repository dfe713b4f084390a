"""`python -m fracplateau`."""

import sys

from fracplateau.cli.main import main

if __name__ == "__main__":
    sys.exit(main())

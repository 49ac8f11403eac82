"""``python -m ilattice`` is the ``ilattice`` command."""

import sys

from ilattice.frontends.cli import main

if __name__ == "__main__":
    sys.exit(main())

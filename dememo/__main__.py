"""python -m dememo  is the command  dememo."""

import sys

from app.interface.command import main

if __name__ == "__main__":
    sys.exit(main())

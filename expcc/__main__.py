import sys

from expcc.cli import main

sys.exit(main())

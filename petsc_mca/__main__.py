import sys

from petsc_mca.cli.main import main

sys.exit(main())

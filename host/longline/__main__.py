"""`python -m longline`."""

from longline.cli.main import main

raise SystemExit(main())

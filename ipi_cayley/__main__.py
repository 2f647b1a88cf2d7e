"""`python -m ipi_cayley` is `i-pi-cayley`."""

from .cli._main import main

raise SystemExit(main())

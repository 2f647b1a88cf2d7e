"""The socket client that serves an ASE calculator to i-PI, and the structure files that it reads. Private."""

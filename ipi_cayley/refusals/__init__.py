"""The inputs that we decline to run, each with its cause and its cure. A run and `check` share the list. Private."""

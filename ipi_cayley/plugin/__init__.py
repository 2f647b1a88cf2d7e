"""The only code that touches the internals of i-PI. Private."""

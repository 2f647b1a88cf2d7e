"""`check`: read an input, judge it, and recommend. Private."""

"""`check`: read an input, judge it, and recommend. Private."""

# i-PI comes first: importing it registers the plugin, which must not meet its own modules half imported.
import ipi  # noqa: F401

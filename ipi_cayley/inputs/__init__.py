"""Read an i-PI input as plain data, and edit its text in place. Nothing here judges an input. Private."""

# i-PI comes first: importing it registers the plugin, which must not meet its own modules half imported.
import ipi  # noqa: F401

"""From the properties that runs have written to their averages, with error bars. Private."""

# i-PI comes first: importing it registers the plugin, which must not meet its own modules half imported.
import ipi  # noqa: F401

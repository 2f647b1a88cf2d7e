"""Learn from the user's own forces, by running them in i-PI's engine. Private."""

# i-PI comes first: importing it registers the plugin, which must not meet its own modules half imported.
import ipi  # noqa: F401

"""Predict the errors of an input from its plain data, and recommend edits. Private."""

# i-PI comes first: importing it registers the plugin, which must not meet its own modules half imported.
import ipi  # noqa: F401

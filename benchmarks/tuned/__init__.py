"""The inputs that `tune` writes."""

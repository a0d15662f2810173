"""The objects that users hold, and the checks on what they ask."""

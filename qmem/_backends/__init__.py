"""Finding backends, and checking what they hand back."""

"""What the user writes down: frozen, validated descriptions of a problem."""

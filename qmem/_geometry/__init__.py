"""From a structure to its mesh. Nothing here knows a weak form."""

"""From the operator to its modes: the search, the normalisation, and what each mode is."""

"""From shapes to a layout: regions, the PML, and element sizes, with no mesher in sight."""

"""From a layout to the mesh that is solved on: refinement, the PML's rows, and the curved geometry."""

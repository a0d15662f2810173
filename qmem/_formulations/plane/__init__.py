"""What the scalar and the vector formulations on triangles have in common."""

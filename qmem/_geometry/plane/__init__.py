"""Triangles in a plane. A point is the complex number `pos` = x + iy."""

"""The waves that a bare stack guides along x, and those that it lets radiate."""

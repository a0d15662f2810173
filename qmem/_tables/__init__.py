"""Tables of optical constants: reading them from files, interpolating them, and fitting poles to them."""

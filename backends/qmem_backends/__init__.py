"""Adapters between qmem and outside libraries, one a module. qmem finds them through entry points."""

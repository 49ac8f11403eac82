"""Compiled kernels of ilattice. They know arrays, not options, and are not a public API."""

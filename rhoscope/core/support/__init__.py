"""Declared options, registries, progress, threads and text: no physics."""

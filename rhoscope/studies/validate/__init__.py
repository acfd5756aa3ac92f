"""A backend against its own noise model."""

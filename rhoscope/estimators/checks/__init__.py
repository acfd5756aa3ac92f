"""Tests for systematic errors, their diagnosis, and the design of probe states."""

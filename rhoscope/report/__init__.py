"""Rendering: a `Summary` as a page, a notebook display or figures. It computes no statistic."""

"""Matplotlib figures of plain numbers. Each function draws on the axes that it is given."""

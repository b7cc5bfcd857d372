"""Bags, tables and arrays into one `Recording`."""

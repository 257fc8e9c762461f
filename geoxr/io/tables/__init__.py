"""Rows and columns in text files and workbooks."""

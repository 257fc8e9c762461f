"""How often geoxr's statements are true. Each module here measures one kind, and prints a table.

A module has `main(fields=...)`, and one that has no `main` is only a helper to the others.
"""

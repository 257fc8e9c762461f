"""The map at the top of the report: a still picture, and what a script needs to explore it."""

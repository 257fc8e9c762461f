"""Whether results are as their step left them, and their order."""

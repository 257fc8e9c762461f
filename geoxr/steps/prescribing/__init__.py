"""The parts of a prescription: its rules, and what they read from the maps."""

"""The parts of `clean`: its options, the log that it reads, and its doubts."""

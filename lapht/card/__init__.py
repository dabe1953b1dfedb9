"""The run card: its keys, and messages for its mistakes."""

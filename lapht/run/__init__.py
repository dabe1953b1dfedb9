"""The stages in order: what a card calls for, what is missing, and what it will cost."""

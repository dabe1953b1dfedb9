"""What `lapht.open` and `lapht.run` return."""

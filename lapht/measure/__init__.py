"""The stages from gauge fields to correlators, a file each. They work on one configuration at a time."""

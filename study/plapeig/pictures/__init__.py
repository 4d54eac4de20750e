"""Pictures of any result, in one style."""

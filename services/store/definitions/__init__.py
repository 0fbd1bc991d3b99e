"""Whether a store's views, functions, triggers and constraints are those of its release."""

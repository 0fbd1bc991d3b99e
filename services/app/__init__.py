"""Use cases, grouped as the commands are. `Workspace` is the door to them."""

"""What the utility owns and owes: a file for each kind of asset, and the futures account."""

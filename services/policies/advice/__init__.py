"""What to tell a user who must choose between runs, and trade one."""

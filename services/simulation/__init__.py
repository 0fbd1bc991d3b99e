"""Any policy on any paths: cash, wealth, and figures with their intervals."""

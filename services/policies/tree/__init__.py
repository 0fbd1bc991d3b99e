"""The paper's plan: a decision at every node of a scenario tree."""

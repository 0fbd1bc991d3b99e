"""`hedgetree serve`: the store in a browser. A page is a function of a visit, and a template."""

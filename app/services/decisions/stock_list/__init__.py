"""From the rows of a stock list to the items of a decision, and from its answers back to the rows."""

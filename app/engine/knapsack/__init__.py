"""One quantity for each line, at the least cost that keeps minimums, capacities and a budget."""

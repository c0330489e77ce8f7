"""What all of a buyer's lists share: what a column means, what a cell holds, and what a bad row costs."""

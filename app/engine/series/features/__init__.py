"""What a panel's past says at each forecast origin."""

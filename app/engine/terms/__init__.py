"""What an order aims at, and the terms on which it is bought."""

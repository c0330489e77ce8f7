"""The `replenishment` decision, and the terms that `backtest` shares with it."""

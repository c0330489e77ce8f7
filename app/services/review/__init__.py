"""Looking back on forecasts and edits, and ahead to what will be bought."""

"""A module for each way to forecast a panel, behind the protocol in `base`."""

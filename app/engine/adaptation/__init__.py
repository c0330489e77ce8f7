"""Online recalibration as outcomes arrive, and monitoring of realised against promised service."""

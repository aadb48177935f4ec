"""Live counterparty exposure, CVA and limit monitoring."""

"""The monitor's logic and arithmetic, with no broker, database or wall clock."""

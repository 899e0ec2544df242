"""From records to wear rates: intervals → likelihood → estimate."""

"""What every probe is made of: neighbours, random numbers, sums. Internal."""

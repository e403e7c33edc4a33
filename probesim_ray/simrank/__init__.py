"""SimRank without engines or files: parameters, the error budget, scoring. Internal."""

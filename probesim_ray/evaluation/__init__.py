"""Reference scores and metrics, independent of the probes. Internal."""

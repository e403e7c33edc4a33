"""The paper's probes, one for each prefix of a walk. Internal."""

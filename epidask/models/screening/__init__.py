"""The causal step before every forecaster: what in the latest reports is not the epidemic."""

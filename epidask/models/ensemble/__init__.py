"""The ensemble: EpiCast, a seasonal outlook and a pooled regression, weighted by past errors."""

"""EpiCast: windowed SIRD models, with regimes shared between locations."""

"""FUNNEL: season, reduction, local populations, shocks and mistakes."""

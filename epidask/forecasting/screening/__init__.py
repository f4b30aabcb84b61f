"""Finding reports that are not the epidemic: gaps, backlogs and false zeros."""

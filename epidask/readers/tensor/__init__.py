"""From records to a tensor: merging, appending and revisions."""

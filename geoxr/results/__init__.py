"""Private: what a Dataset says of its analysis: records, schemas, options and the fit."""

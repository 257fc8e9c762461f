"""Private: tables, summaries and the report. These read Datasets and compute no statistics."""

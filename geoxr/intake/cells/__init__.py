"""What cells and headers hold: numbers, codes and units, and the table that they make."""

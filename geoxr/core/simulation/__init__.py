"""What the field may be, given the data: realizations, and the error of an average."""

def test_deletion_names_the_largest_displacement(full, said):
    assert f"Deleting site {full.deletion_displacement.idxmax().item()} moves" in said(full)

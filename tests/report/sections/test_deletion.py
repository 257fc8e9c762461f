def test_deletion_names_the_largest_displacement(full, told):
    site = full.deletion_displacement.idxmax().item()
    assert told(full)["validation.largest_displacement"] == {"site": site}

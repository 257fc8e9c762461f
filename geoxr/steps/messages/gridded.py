"""What a user should be told about values that are a map already."""

from geoxr.text import joined


def already_interpolated(names: list[str]) -> str:
    return (
        f"{joined(names, 6)} {'looks' if len(names) == 1 else 'look'} already interpolated: the "
        "sites form a regular grid, and each value is almost the mean of its neighbours. Errors, "
        "tests and samples to re-check then describe that interpolation, and not the field. Try "
        "the readings that the grid was made from."
    )

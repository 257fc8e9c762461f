import json
from pathlib import Path

import pytest

from geoxr.io.open import open_campaign
from geoxr.io.places.targets import read_targets

FAULTS = Path(__file__).parents[2] / "faults"


@pytest.mark.parametrize("name", ["feature_ids.geojson", "primary_key.gpkg"])
@pytest.mark.parametrize("site", [None, "id"])
def test_features_keep_their_own_identifiers(name, site):
    ds = open_campaign(FAULTS / name, site=site)
    assert ds.site.values[:3].tolist() == [3, 5, 7]
    assert list(ds.data_vars) == ["z"]
    assert read_targets(FAULTS / name, ds).site.values[:3].tolist() == [3, 5, 7]


@pytest.mark.parametrize(
    ("identifiers", "labels"),
    [
        (["0", "1", "2"], [1, 2, 3]),
        ([0, 2, 5], [0, 2, 5]),
        (["a", "b", "c"], ["a", "b", "c"]),
        ([4, 4, 5], [1, 2, 3]),
        ([4, None, 5], [1, 2, 3]),
    ],
)
def test_only_whole_sets_of_true_identifiers_are_labels(layer, write, identifiers, labels):
    document = json.loads(layer.to_crs(4326).to_json())
    for feature, identifier in zip(document["features"], identifiers, strict=True):
        feature["id"] = identifier
    assert open_campaign(write(json.dumps(document))).site.values.tolist() == labels


@pytest.mark.parametrize("suffix", ["shp", "gpkg"])
def test_row_numbers_stay_and_a_column_of_labels_comes_first(layer, tmp_path, suffix):
    layer.to_file(path := tmp_path / f"sites.{suffix}")
    assert open_campaign(path).site.values.tolist() == [1, 2, 3]
    layer.assign(ponto=[9, 8, 7]).to_file(path)
    assert open_campaign(path).site.values.tolist() == [9, 8, 7]

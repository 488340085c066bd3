import pytest

from meterwatch.errors import UserError
from meterwatch.site import load_site

LEAST = """[site]
id = "école"
timezone = "Europe/Paris"
country = "FR"

[[channels]]
id = "electricity"
measures = "electricity"
price = 0.21
"""
PART = '\n[[channels]]\nid = "{}"\nmeasures = "{}"\npart_of = "{}"\n'


def load(tmp_path, text, encoding="utf-8"):
    path = tmp_path / "site.toml"
    path.write_bytes(text.encode(encoding))
    return load_site(path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_a_file_from_a_windows_editor_reads_like_a_clean_one(tmp_path, encoding):
    assert load(tmp_path, LEAST.replace("\n", "\r\n"), encoding) == load(tmp_path, LEAST)


def test_pasted_spaces_and_decomposed_accents_change_nothing(tmp_path):
    assert load(tmp_path, LEAST.replace(" =", "\u00a0=").replace("é", "e\u0301")) == load(tmp_path, LEAST)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (LEAST.replace("timezone", "timezon"), "unknown key `site.timezon`; did you mean 'timezone'"),
        (LEAST.replace("price", "prize"), r"unknown key `channels\[0\].prize`; did you mean 'price'"),
        (LEAST.replace("Paris", "Pariss"), "did you mean 'Europe/Paris'"),
        (LEAST.replace('"FR"', '"Gaul"'), "ISO 3166"),
        (LEAST.replace('measures = "electricity"', 'measures = "electric"'), "did you mean 'electricity'"),
        (LEAST.replace('country = "FR"', ""), "add the key `country`"),
        (LEAST.replace("[site]", '[site]\nslot_min = "15"'), "without quotes"),
        (LEAST.replace("0.21", "0,21"), "line 9"),
        (LEAST.replace("0.21", "nan"), r"channels\[0\].price"),
        (LEAST + PART.format("electricity", "electricity", "x"), "2 channels have the id"),
        (LEAST + PART.format("lift", "electricity", "electricty"), "did you mean 'electricity'"),
        (LEAST + PART.format("lift", "electricity", "lift"), "circle"),
        (LEAST + PART.format("boiler", "gas", "electricity"), "which measures electricity"),
        (LEAST + "[calendar]\nclosures = [{from = 2025-03-02, to = 2025-03-01}]", "before it starts"),
        (LEAST + "#" * 2**20, "larger than the limit"),
    ],
    ids=lambda value: value[-30:],
)
def test_a_mistake_is_named_with_its_file(tmp_path, text, said):
    with pytest.raises(UserError, match=rf"site\.toml: .*{said}"):
        load(tmp_path, text)


def test_a_sub_meter_has_its_parents_price_and_a_share_of_one_alert_budget(tmp_path):
    site = load(tmp_path, LEAST + "".join(PART.format(name, "electricity", "electricity") for name in "ab"))
    assert site.price(site.channel("a")) == 0.21
    assert [site.alert_budget(channel) for channel in site.channels] == [1, 0.5, 0.5]


def test_a_relative_path_starts_at_the_site_file(tmp_path):
    assert load(tmp_path, LEAST.replace("[site]", '[site]\ndata_dir = "data"')).data_dir == tmp_path / "data"

import pytest

from priceopt.inputs import parse_overrides, read_settings
from priceopt.settings import Settings
from tests.inputs.roots import refusal

TEXT = 'currency = "CHF"\r\n[regions."Zürich"]\r\nmax_changes = 5\r\n'


@pytest.mark.parametrize(
    "files",
    [
        *({"priceopt.toml": TEXT.encode(encoding)} for encoding in ("utf-8-sig", "utf-16", "cp1252")),
        {"priceopt.toml.txt": TEXT},
        {"priceopt.toml": TEXT.replace('"CHF"', "“CHF”").replace("ü", "u\u0308")},
    ],
)
def test_as_notepad_or_a_word_processor_saves_it(shop, files):
    settings = shop.write(files).settings()
    assert (settings.currency, settings.regions["Zürich"].max_changes) == ("CHF", 5)


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("[rules]\nmax_chnages = 1", "unknown key rules.max_chnages: did you mean 'max_changes'?"),
        ('[regions."North East"]\nmin_margn = "1%"', "did you mean 'min_margin'?"),
        ("[feeds.csv]\nseperator = ';'", "did you mean 'separator'?"),
        ("[rule]", "did you mean 'rules'?"),
        ("max_changes = 1", "it belongs under [rules]"),
        ('[rules]\ncurrency = "EUR"', "at the top of the file"),
        ("[rules]\nmax_increase = 15", "rules.max_increase = '15': write a percentage"),
        ("[rules]\nmax_increase = 15%", "row 2, value 'max_increase = 15%': not valid TOML"),
        ('[columns]\nEK = "unit_cost"', "goes on the left"),
        ('[reading]\nencoding = "hex"', "text encoding"),
    ],
)
def test_a_bad_setting_says_what_to_do(shop, text, advice):
    notice = refusal(shop.write({"priceopt.toml": text}).settings)
    assert notice.file == "priceopt.toml"
    assert advice in str(notice)


def test_a_password_in_a_refused_address_is_not_repeated(shop):
    shop.write({"priceopt.toml": '[feeds.csv]\ndrop = "ftp://user:hunter2@labels.example"'})
    assert "hunter2" not in str(refusal(shop.settings))


def test_without_the_file(shop):
    shop.write({"priceopt.toml": None})
    assert refusal(shop.settings).kind == "missing file"
    assert read_settings(shop.root, missing_ok=True) == Settings()


def test_overrides_go_on_top_of_the_file(shop):
    shop.write({"priceopt.toml": "[rules]\nmax_changes = 1\nmin_change = 0.10"})
    texts = [
        "rules.max_changes=5%",
        'regions."St. A=B".max_changes = 7',
        'rules.endings=["99"]',
        "skus.007.min_change=1",
    ]
    settings = read_settings(shop.root, parse_overrides(texts))
    assert (str(settings.rules.max_changes), str(settings.rules.min_change)) == ("5%", "0.1")
    assert (settings.regions["St. A=B"].max_changes, settings.rules.endings, set(settings.skus)) == (
        7,
        ("99",),
        {"007"},
    )


def test_a_bad_override_is_not_blamed_on_the_file(shop):
    assert refusal(read_settings, shop.root, {"rules.max_change": 1}).file is None
    assert refusal(parse_overrides, ["rules.max_changes"]).kind == "bad setting"

"""The few words that a printed tag adds to a product's own, by language."""

from typing import get_args

from priceopt.settings.feeds import FeedSettings, Phrase

# In the order of `Phrase`: the measure of a price, a deposit in it, a deposit beside it, and the drained weight.
_PHRASES = {
    "en": ("per {}", "incl. {} deposit", "+ {} deposit", "{} drained"),
    "da": ("pr. {}", "inkl. {} pant", "+ {} pant", "drænet vægt {}"),
    "de": ("je {}", "inkl. {} Pfand", "zzgl. {} Pfand", "Abtropfgewicht {}"),
    "es": ("por {}", "incl. {} de depósito", "+ {} de depósito", "peso escurrido {}"),
    "fi": ("/ {}", "sis. pantin {}", "+ pantti {}", "valutettu paino {}"),
    "fr": ("/ {}", "dont {} de consigne", "+ {} de consigne", "poids égoutté {}"),
    "it": ("/ {}", "incl. {} di cauzione", "+ {} di cauzione", "peso sgocciolato {}"),
    "nb": ("per {}", "inkl. {} pant", "+ {} pant", "avrent vekt {}"),
    "nl": ("per {}", "incl. {} statiegeld", "+ {} statiegeld", "uitlekgewicht {}"),
    "pl": ("za {}", "w tym kaucja {}", "+ kaucja {}", "po odsączeniu {}"),
    "pt": ("por {}", "incl. {} de depósito", "+ {} de depósito", "peso escorrido {}"),
    "sv": ("per {}", "inkl. {} pant", "+ {} pant", "avrunnen vikt {}"),
}


def phrases(settings: FeedSettings) -> dict[Phrase, str]:
    """English for a language that is not listed, unless the settings have words of their own."""
    language = settings.locale.partition("_")[0]
    usual = _PHRASES.get("nb" if language in ("no", "nn") else language, _PHRASES["en"])
    return dict(zip(get_args(Phrase), usual, strict=True)) | settings.phrases

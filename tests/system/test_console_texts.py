"""The console's tables of texts are whole, and no text stands outside them."""
import json
import re

from harness import ROOT

PAGES = ROOT / "daemon/web/pages"
TEXTS = {language: [pair for path in PAGES.glob(f"texts-{language}-*.js")
                    for pair in re.findall(r'^  "([\w.]+)":\s+"(.*)",$', path.read_text(), re.M)]
         for language in ("en", "zh")}
ENGLISH, CHINESE = dict(TEXTS["en"]), dict(TEXTS["zh"])
CODE = re.sub(r"/\*.*?\*/|^\s*//[^\n]*", "", flags=re.S | re.M, string="\n".join(
    path.read_text() for path in PAGES.glob("*.js") if not path.stem.startswith("texts-")))
LITERALS = {*re.findall(r'"([^"\n]*)"', CODE), *re.findall(r"`([^`]*)`", CODE)}


def test_every_language_has_every_text_with_the_same_blanks():
    def blanks(table):
        return {key: set(re.findall(r"\{\w+\}", text)) for key, text in table.items()}
    assert len(TEXTS["en"]) == len(TEXTS["zh"]) == len(ENGLISH)
    assert blanks(CHINESE) == blanks(ENGLISH)
    assert [key for key, text in CHINESE.items() if text == ENGLISH[key] or not text] == []


def test_the_pages_use_each_text_and_no_other():
    groups = {key.split(".")[0] for key in ENGLISH}
    used = {text for text in LITERALS if re.fullmatch(r"\w+\.\w+", text) and text.split(".")[0] in groups}
    looked_up_by_word = ("label.", "outcome.", "poll.")
    assert used == {key for key in ENGLISH if not key.startswith(looked_up_by_word)}
    not_for_people = {"Enter", "Escape", "Bearer"}
    assert {text for text in LITERALS if re.match(r"[A-Z][a-z]+\b(?!-)", text)
            and text.split()[0] not in not_for_people} == set()


def test_the_labels_of_the_modules_that_identify_themselves_are_translated():
    labels = set()
    for path in ROOT.glob("config/profiles/*.json"):
        if '"identity"' in path.read_text():
            labels |= {json.loads(label) for label in re.findall(r'"label": ("[^"]*")', path.read_text())}
    assert labels and labels <= set(ENGLISH.values())

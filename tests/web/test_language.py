import re

from tests.web.phrases import english, german

PAGE, SENTENCES, PHRASES = (german(f"german-{part}.js") for part in ("page", "sentences", "phrases"))


def test_each_phrase_has_its_german_and_no_german_is_left_over():
    assert english() == PAGE.keys() | SENTENCES.keys()


def test_a_translation_takes_only_the_values_that_the_english_has():
    for form, translation in (PAGE | SENTENCES | PHRASES).items():
        given, used = (set(re.findall(r"\{(\w+)\}", text)) for text in (form, translation))
        assert used == given or (form in PHRASES and used < given), form

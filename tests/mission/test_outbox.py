from guidance.mission.telemetry.outbox import Outbox
from guidance.util.notes import Note


def published(outbox, *notes):
    for note in notes:
        outbox.note("planner", note, 0.0)
    return [publication.payload.text for publication in outbox.take()]


def test_a_note_is_known_by_its_code_and_comes_again_only_when_it_has_doubled():
    notes = [Note("outside", f"{size_m} m", size_m) for size_m in (12, 9, 13, 23, 95, 100, 190)]
    assert published(Outbox(), *notes) == ["12 m", "95 m", "190 m"]


def test_a_note_with_no_size_comes_once_until_notes_are_forgotten():
    outbox = Outbox()
    assert published(outbox, Note("a", "one wording"), Note("a", "another"), Note("b", "another")) == [
        "one wording",
        "another",
    ]
    outbox.forget_notes()
    assert published(outbox, Note("a", "again")) == ["again"]

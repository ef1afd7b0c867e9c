import pytest


@pytest.fixture
def watch(monkeypatch):
    """`watch(kind, look)` gives a list, which gets `look(operator, context)` after each turn."""

    def start_watching(kind, look=lambda operator, context: None):
        notes, learn = [], kind.learn

        def learn_and_note(operator, points, improvements, context):
            learn(operator, points, improvements, context)
            notes.append(look(operator, context))

        monkeypatch.setattr(kind, "learn", learn_and_note)
        return notes

    return start_watching

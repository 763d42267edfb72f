"""The former home of `superlevel.model.answers`."""

from superlevel.model.answers import SHAPES, Question, answer_table

__all__ = ["SHAPES", "Question", "answer_table"]

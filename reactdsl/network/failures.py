"""Errors that a model imported from SBML raises during a run.

The language has no statement for an error. The model sets a parameter to 0/0, which ends any job, and
the parameter's name gives the cause. So the check survives conversion to the language.
"""

# The first two follow the event's name.
TOO_MANY_PENDING = "_with_so_many_delayed_firings_is_not_supported"
NEGATIVE_DELAY = "_has_a_negative_delay"
EQUAL_PRIORITIES = "random_order_of_events_of_equal_priority_is_not_supported"

_EXPLANATIONS = {
    TOO_MANY_PENDING: (
        "so many pending firings of one event are not supported, and '{}' is triggered again",
        "shorten its delay, or make its trigger not persistent",
    ),
    NEGATIVE_DELAY: ("the delay of the event '{}' is negative", "cut it off with max(0, ...)"),
    EQUAL_PRIORITIES: (
        "a random order of events is not supported, and two of equal priority that affect each other are due",
        "give them different priorities",
    ),
}


def explain_failure(parameter: str) -> tuple[str, str] | None:
    """The message and the hint for an undefined value of this parameter, if it stands for an error."""
    for ending, (message, hint) in _EXPLANATIONS.items():
        event, found, _ = parameter.partition(ending)
        if found:
            return message.format(event), hint
    return None

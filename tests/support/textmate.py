"""As much of a TextMate engine as our grammar uses: match, begin and end, captures and include."""

import functools

import regex

compiled = functools.cache(regex.compile)


def scopes(grammar, text):
    """The innermost scope of each character, or "" where it has none."""

    def flattened(patterns):
        for rule in patterns:
            rule = grammar["repository"][rule["include"][1:]] if "include" in rule else rule
            yield from [rule] if "match" in rule or "begin" in rule else flattened(rule["patterns"])

    found, stack = [], [grammar]
    for line in text.split("\n"):
        line += "\n"
        own, position = [""] * len(line), 0
        while True:
            # The earliest match wins, and among those the end of the open rule.
            choices = [(stack[-1], "end")] if len(stack) > 1 else []
            choices += [(r, "match" if "match" in r else "begin") for r in flattened(stack[-1]["patterns"])]
            matches = [(m, r, role) for r, role in choices if (m := compiled(r[role]).search(line, position))]
            if not matches:
                break
            match, rule, role = min(matches, key=lambda choice: choice[0].start())
            captures = rule.get("captures" if role == "match" else f"{role}Captures", {})
            for group, capture in {**({"0": rule} if "name" in rule else {}), **captures}.items():
                for index in range(*match.span(int(group))):
                    own[index] = capture["name"]
            stack = {"match": stack, "begin": [*stack, rule], "end": stack[:-1]}[role]
            position = match.end()
        found += own
    return found[: len(text)]

"""Functions that other languages have, and what to write for each."""

_CHOICE = "write 'x if c else y'"
_CHANCE = "formulas have no random numbers; chance comes from reactions, and a sweep varies a parameter"

_ADVICE = {
    "sum": "write sum(N[i] for i in 1..n), or a + b",
    "ln": "write log(x)",
    "log2": "write log(x)/log(2)",
    "log1p": "write log(1 + x)",
    "expm1": "write exp(x) - 1",
    "pow power": "write x^y",
    "root cbrt": "write x^(1/n)",
    "round rint nint": "write floor(x + 1/2); for initial counts, --round or round_counts=True does it",
    "int integer trunc fix": "write floor(x), or ceil(x) to cut a negative x towards 0",
    "ceiling": "write ceil(x)",
    "fabs": "write abs(x)",
    "rem fmod": "write mod(a, b), which has the sign of b",
    "sign sgn signum": "write (x > 0) - (x < 0)",
    "heaviside step": "a condition counts as 0 or 1, so write (x >= 0)",
    "if ifelse if_else iif where": _CHOICE,
    "piecewise": f"{_CHOICE}, or 'x if c else y if d else z'",
    "pmin minimum fmin": "write min(a, b)",
    "pmax maximum fmax": "write max(a, b)",
    "clip clamp": "write min(max(x, low), high)",
    "arcsin arccos arctan arcsinh arccosh arctanh": "write asin, acos or atan, or asinh, acosh or atanh",
    "hill": "add the line 'func hill(X, v, K, n) = v*X^n/(X^n + K^n)'",
    "hillr": "add the line 'func hillr(X, v, K, n) = v*K^n/(X^n + K^n)'",
    "mm": "add the line 'func mm(X, v, K) = v*X/(X + K)'",
    "mmr": "add the line 'func mmr(X, v, K) = v*K/(X + K)'",
    "rand random runif rnorm randn uniform normal poisson rpois rbinom": _CHANCE,
    "delay": "a rate cannot look back in time; a chain of steps, as a family, makes a delay",
    "c array": "write a list as [1, 2, 3]; to multiply, write '*' before the bracket",
}
_BY_NAME = {name: advice for names, advice in _ADVICE.items() for name in names.split()}


def instead_of(function: str, arguments: int) -> str | None:
    if function.lower() == "hill" and arguments == 3:
        return "add the line 'func hill(x, K, n) = x^n/(K^n + x^n)'"
    return _BY_NAME.get(function.lower() if len(function) > 1 else function)

"""Textbook answers for Markov chains in many-digit arithmetic, sharing no code with the package."""

import mpmath


def birth_death_extinction_time(up, down, start, top):
    """The mean time from `start` to 0, summed over the steps down. Nothing is born at `top`."""
    with mpmath.workdps(40):
        step_down = total = mpmath.mpf(0)
        for n in range(top, 0, -1):
            step_down = (1 + (up(n) if n < top else 0) * step_down) / down(n)
            total += step_down if n <= start else 0
        return total


def mean_exit_times(states, jumps, digits=80):
    """The mean time to leave `states` from each, by plain Gaussian elimination with many digits.

    `jumps(state)` yields (next state, rate). The matrix stays sparse if neighbours are close in `states`.
    """
    with mpmath.workdps(digits):
        index = {state: i for i, state in enumerate(states)}
        rows, sides = [{i: mpmath.mpf(0)} for i in range(len(states))], [mpmath.mpf(1)] * len(states)
        for i, state in enumerate(states):
            for after, rate in jumps(state):
                rows[i][i] += rate
                if rate and after in index:
                    rows[i][index[after]] = rows[i].get(index[after], 0) - mpmath.mpf(rate)
        for i, row in enumerate(rows):
            while (k := min(row)) < i:
                factor = row.pop(k) / rows[k][k]
                sides[i] -= factor * sides[k]
                for j, value in rows[k].items():
                    if j > k:
                        row[j] = row.get(j, 0) - factor * value
        times = {}
        for i in reversed(range(len(states))):
            later = sum(value * times[states[j]] for j, value in rows[i].items() if j > i)
            times[states[i]] = (sides[i] - later) / rows[i][i]
        return times

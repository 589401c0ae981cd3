import pytest
from hypothesis import given
from hypothesis import strategies as st

import reactdsl
from reactdsl.ensemble.chunks import Chunker


def cut_all(chunker, workers, seconds_a_run):
    chunks = []
    while chunker.remaining:
        chunks.append(chunker.cut(workers))
        chunker.learn(chunks[-1], chunks[-1].size, chunks[-1].size * seconds_a_run)
    return chunks


@given(st.integers(1, 30), st.integers(1, 300), st.sampled_from([1, 16]), st.floats(1e-7, 1), st.randoms())
def test_every_run_is_in_one_chunk_also_after_a_restart(points, runs, width, seconds, random):
    first = cut_all(Chunker(points, runs, [], width, 500), 2, seconds)
    kept = random.sample(first, len(first) // 2)
    chunks = kept + cut_all(Chunker(points, runs, kept, width, 500), 5, seconds / 9)
    covered = [
        (chunk.first_point + point, chunk.first_run + run)
        for chunk in chunks
        for point in range(chunk.points)
        for run in range(chunk.runs)
    ]
    assert sorted(covered) == [(point, run) for point in range(points) for run in range(runs)]


def test_chunks_settle_at_a_second_and_shrink_at_the_end():
    sizes = [chunk.size for chunk in cut_all(Chunker(1, 10**7, [], 16, 10**9), 4, 1e-5)]
    assert sizes[:3] == [16, 128, 1024]
    assert 100_000 <= sizes[len(sizes) // 2] <= 100_016
    assert sizes[-1] < 5000


@pytest.mark.parametrize("runs", [1, 3, 5, 9, 17])
def test_chunks_grow_whatever_the_runs_at_a_point(runs):
    assert len(cut_all(Chunker(10_000, runs, [], 16, 10**9), 1, 1e-5)) < 10


def test_a_thousand_cores_get_longer_chunks():
    sizes = [chunk.size for chunk in cut_all(Chunker(1, 10**11, [], 16, 10**9), 2000, 1e-5)]
    assert 1_000_000 <= sizes[len(sizes) // 2] <= 1_000_016
    assert min(sizes[9:-1]) >= 250_000


@pytest.mark.parametrize("keep", ["paths", "summary"])
@pytest.mark.parametrize(
    "options",
    [
        {"until": 300, "runs": 5, "sweep": {"M": range(900, 960)}},
        {"until": 9, "runs": 1100, "sweep": {"M": [900, 901]}},
        {"until": 9, "runs": 3, "sweep": {"M": range(900, 910)}, "kernel": "stepping"},
    ],
)
def test_chunks_that_run_out_of_time_give_back_the_rest(monkeypatch, keep, options):
    model = reactdsl.parse("include competition\nobserve density = N/M")
    job = {"points": 3, "seed": 1, "keep": keep, **options}
    right, learn, short = model.simulate(**job), Chunker.learn, []
    monkeypatch.setattr(Chunker, "time_limit", lambda self, chunk: 0.0)
    monkeypatch.setattr(
        Chunker,
        "learn",
        lambda s, chunk, made, t: short.append(made < chunk.size) or learn(s, chunk, made, t),
    )
    assert model.simulate(threads=1, **job).identical(right)
    assert any(short)
